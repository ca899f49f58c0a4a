"""Phase-type laws that stand for something else: moments, measured times, or another law."""
