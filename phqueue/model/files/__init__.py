"""Model files: their tables, and the expressions in them."""
