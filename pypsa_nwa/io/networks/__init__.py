"""Networks of every supported format, as PyPSA networks."""
