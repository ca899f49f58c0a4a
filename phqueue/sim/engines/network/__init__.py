"""The engines of a network."""
