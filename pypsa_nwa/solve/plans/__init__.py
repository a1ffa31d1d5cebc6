"""What every search needs: the plans to begin with, and the moves from one plan to the next."""
