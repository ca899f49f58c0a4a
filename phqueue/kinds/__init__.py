"""The table of kinds of model, and the public functions that only ask it."""
