"""Runs the model and the solvers; the result and its tables."""
