"""The planning problem, added to the linopy model that PyPSA builds. `hook.py` is its statement."""
