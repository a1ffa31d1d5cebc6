"""The planning problem, as linopy constraints on PyPSA's model. Start at `hook.py`."""
