"""pandapower and SimBench nets."""
