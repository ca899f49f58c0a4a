"""The methods for a queue, one file each."""
