"""The outages that a plan must survive, and the units that may respond to them."""
