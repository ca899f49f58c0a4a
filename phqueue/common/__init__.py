"""What every package needs: errors, checks on numbers, limits, compiling, and how results are shown and stored."""
