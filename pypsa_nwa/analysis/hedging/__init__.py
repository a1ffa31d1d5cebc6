"""What to commit to before the future is known. docs/hedging.md describes the method."""
