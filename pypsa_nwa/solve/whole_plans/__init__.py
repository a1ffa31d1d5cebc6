"""The method for grids with outages: cost one whole plan on its own grid, and let the duals price every candidate."""
