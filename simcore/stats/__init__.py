"""From replications to an estimate, its interval and the decision to stop."""
