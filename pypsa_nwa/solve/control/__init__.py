"""When a run stops, and how it reports on the way."""
