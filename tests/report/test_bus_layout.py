"""Where the buses go in a diagram."""

import networkx as nx
import numpy as np
import pypsa
import pytest

from pypsa_nwa.report.bus_layout import positions


@pytest.mark.parametrize("side", [17, 18])
def test_each_bus_has_its_own_place_near_its_neighbours(side):
    mesh = nx.relabel_nodes(nx.grid_2d_graph(side, side), str)
    bus0, bus1 = map(list, zip(*mesh.edges, strict=True))
    n = pypsa.Network()
    n.add("Bus", [*mesh, "lone", "other lone"])
    n.add("Line", [f"line {k}" for k in range(len(bus0))], bus0=bus0, bus1=bus1)
    places = positions(n)
    assert np.isfinite(places).all(axis=None)
    assert not places.duplicated().any()
    lengths = np.linalg.norm(places.loc[bus0].to_numpy() - places.loc[bus1].to_numpy(), axis=1)
    assert np.median(lengths) < np.ptp(places.loc[list(mesh)].to_numpy(), axis=0).max() / 5


@pytest.mark.parametrize(("x", "y", "width"), [([10, 12], [59.5, 60.5], 1), ([4e5, 6e5], [5.5e6, 5.6e6], 2)])
def test_degrees_and_metres_keep_their_true_proportions(x, y, width):
    """At 60 degrees north, two degrees of longitude are as long as one of latitude."""
    n = pypsa.Network()
    n.add("Bus", ["A", "B"], x=x, y=y)
    extent = positions(n).diff().loc["B"]
    assert extent.x / extent.y == pytest.approx(width)
