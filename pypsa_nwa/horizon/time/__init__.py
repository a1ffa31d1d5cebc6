"""The days of each stage, and the load and availability in their steps."""
