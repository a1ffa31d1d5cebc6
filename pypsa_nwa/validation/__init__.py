"""Checks a result with pandapower, sharing no flow equation with the planner."""
