"""The step function as native vector code, and the populations that it moves."""
