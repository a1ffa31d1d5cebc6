"""A bound for grids with outages: what crosses into a set of buses must fit the circuits that an outage leaves."""
