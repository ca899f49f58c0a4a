"""Published systems, one to a file, each with an analytic answer and an independent simulation."""
