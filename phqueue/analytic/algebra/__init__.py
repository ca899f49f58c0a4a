"""Linear algebra for Markov chains. Nothing here knows a queue."""
