"""Systems of several stations."""
