"""The kinds of model that users write in Python."""
