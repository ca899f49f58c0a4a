"""The compiled engine of a queue."""
