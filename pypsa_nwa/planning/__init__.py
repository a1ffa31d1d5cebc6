"""Runs the model and the solvers; the result, its tables and its folder."""
