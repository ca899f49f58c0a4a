"""The statistics of a queue, which also cover p(n) and the distribution of waits."""
