"""Adds to a dispatch only as much of the outages as it needs.

The model's grid after an outage (`formulation/security/outage_grids.py`) is far too large to hold for every outage
and step. Any weighted sum of its rows in which its own variables cancel is a row of the dispatch that every secure
plan keeps. `overloads.py` finds the outages that a dispatch fails, `responses.py` the weights, and `rows.py` writes
the sums. A dispatch that breaks no such row survives every outage.
"""
