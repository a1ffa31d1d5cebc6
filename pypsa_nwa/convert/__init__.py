"""Other formats to PyPSA, and back."""
