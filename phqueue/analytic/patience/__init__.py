"""Patience of any law, by way of the offered wait: the wait of one who would never give up."""
