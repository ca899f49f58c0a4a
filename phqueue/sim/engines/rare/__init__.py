"""Losses and waits that are too rare for a plain run."""
