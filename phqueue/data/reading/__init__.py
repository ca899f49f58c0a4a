"""From a table in a file to the numbers in one of its columns."""
