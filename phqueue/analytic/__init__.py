"""Answers by mathematics."""
