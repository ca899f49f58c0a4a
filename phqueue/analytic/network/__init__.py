"""The methods for a `Network`, one to a file."""
