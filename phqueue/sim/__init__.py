"""Answers by simulation: the engines, and apart from them the statistics."""
