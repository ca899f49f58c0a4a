"""The Markov chain of a queue, and the wait of a customer in it."""
