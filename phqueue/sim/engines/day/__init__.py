"""The engines of a day, and the replay of a log."""
