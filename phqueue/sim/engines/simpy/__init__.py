"""The SimPy models of a queue."""
