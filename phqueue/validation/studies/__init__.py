"""Comparisons over a grid of models."""
