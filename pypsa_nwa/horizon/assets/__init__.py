"""The network's own components over the stages."""
