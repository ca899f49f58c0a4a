"""What the methods share that reduce a queue to rates of arrival and completion at each level."""
