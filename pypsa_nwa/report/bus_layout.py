"""Where each bus goes in a diagram."""

import networkx as nx
import numpy as np
import pandas as pd
import pypsa
from scipy.sparse.csgraph import shortest_path

from pypsa_nwa.libraries.networks import ties

# The layouts of networkx are the clearer ones, but compare every pair of buses, and are slow for more.
_MOST_BUSES_FOR_NETWORKX = 300
_PIVOTS = 50


def has_coordinates(n: pypsa.Network) -> bool:
    """Whether the diagram is drawn from the buses' own places, and so must keep their proportions."""
    return bool(_is_placed(_coordinates(n)).sum() > 1)


def _coordinates(n: pypsa.Network) -> pd.DataFrame:
    """With the same scale in both directions. A degree of longitude shrinks with the cosine of the latitude."""
    places = n.buses[["x", "y"]].astype(float).fillna(0.0)
    if places.any(axis=None) and places.x.between(-180, 360).all() and (places.y.abs() < 90).all():
        latitudes = places.y[_is_placed(places)]
        places["x"] *= np.cos(np.radians((latitudes.min() + latitudes.max()) / 2))
    return places


def _is_placed(places: pd.DataFrame) -> pd.Series:
    # PyPSA's default is the origin, where at most one bus can really be.
    at_origin = ~places.any(axis=1)
    return ~at_origin | (at_origin.sum() == 1)


def positions(n: pypsa.Network) -> pd.DataFrame:
    """The buses' own coordinates, or a layout for those that have none."""
    places = _coordinates(n)
    placed = _is_placed(places)
    graph = nx.Graph()
    graph.add_nodes_from(n.buses.index)
    for static in (n.lines, n.transformers.drop(ties(n)), n.links):
        graph.add_edges_from(zip(static.bus0, static.bus1, strict=True))
    if placed.all():
        return places
    if placed.sum() > 1:
        known = {bus: places.loc[bus].to_numpy() for bus in places.index[placed]}
        spacing = np.ptp(places[placed].to_numpy(), axis=0).max() / np.sqrt(len(places)) or None
        layout = nx.spring_layout(graph, k=spacing, pos=known, fixed=list(known), seed=0)
    elif len(graph) > _MOST_BUSES_FOR_NETWORKX:
        layout = _pivot_layout(graph)
    elif nx.is_connected(graph):
        layout = nx.kamada_kawai_layout(graph)
    else:
        layout = nx.spring_layout(graph, seed=0)
    return pd.DataFrame.from_dict(layout, orient="index", columns=["x", "y"]).reindex(n.buses.index)


def _pivot_layout(graph: nx.Graph) -> dict[str, np.ndarray]:
    """Classical scaling of the number of branches from each bus to a few that lie far apart (pivot MDS)."""
    joined = graph.copy()
    hub, *others = sorted(map(min, nx.connected_components(graph)), key=lambda bus: -graph.degree[bus])
    joined.add_edges_from((hub, bus) for bus in others)
    adjacency = nx.to_scipy_sparse_array(joined, dtype=float)
    adjacency.indices, adjacency.indptr = adjacency.indices.astype(np.int32), adjacency.indptr.astype(np.int32)
    hops = [shortest_path(adjacency, indices=0)]
    while len(hops) < _PIVOTS:
        hops.append(shortest_path(adjacency, indices=np.min(hops, axis=0).argmax()))
    squares = np.square(hops).T
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    directions, spread, _ = np.linalg.svd(centred, full_matrices=False)
    places = nx.rescale_layout(directions[:, :2] * np.sqrt(spread[:2]))
    # Buses that hang on the same neighbour would cover each other.
    places += np.random.default_rng(0).uniform(-0.5, 0.5, places.shape) / np.max(hops)
    return dict(zip(joined, places, strict=True))
