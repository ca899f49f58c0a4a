"""What to draw: one module for each kind of result, whose `plot` its own calls."""
