"""From sample paths to intervals, and the rules for stopping."""
