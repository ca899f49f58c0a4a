"""The dynamics of each kind of model."""
