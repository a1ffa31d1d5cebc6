"""The proof that no plan is much cheaper."""
