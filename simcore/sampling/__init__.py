"""Where the random bits come from."""
