"""The statistics of runs that have a beginning and an end: days, and replays of a log."""
