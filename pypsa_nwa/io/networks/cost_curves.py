"""Cost curves as one marginal cost, which is all that the model takes."""

from typing import NamedTuple

import numpy as np

from pypsa_nwa.libraries.networks import UNLIMITED_MW


class Slope(NamedTuple):
    """A cost per MWh, and whether it only approximates the curve that it comes from."""

    cost: float = 0.0
    rough: bool = False


def polynomial_slope(coefficients: np.ndarray, low: float, high: float) -> Slope:
    """The mean slope between two outputs of a polynomial, highest power first."""
    rough = bool(coefficients[:-2].any() or coefficients[-1:].any())
    if len(coefficients) < 2:
        return Slope(0.0, rough)
    if 0 < high - low < UNLIMITED_MW:
        return Slope(float((np.polyval(coefficients, high) - np.polyval(coefficients, low)) / (high - low)), rough)
    return Slope(float(np.polyval(np.polyder(coefficients), low if high == low else 0.0)), rough)


def piecewise_slope(outputs: np.ndarray, costs: np.ndarray, low: float, high: float) -> Slope:
    """The mean slope between two outputs of a curve through points of rising output.

    The first and last pieces run on past the curve's ends. Where a limit is missing, the curve's end stands for it.
    """
    slopes = np.diff(costs) / np.diff(outputs)
    if not len(slopes):
        return Slope(0.0, bool(costs.any()))
    if low <= -UNLIMITED_MW:
        low = min(outputs[0], high)
    if high >= UNLIMITED_MW:
        high = max(outputs[-1], low)
    corners = outputs[1:-1]
    widths = np.diff([low, *np.clip(corners, low, high), high])
    if high <= low:
        widths = 1.0 * (np.arange(len(slopes)) == np.searchsorted(corners, low))
    slope, used = float(np.average(slopes, weights=widths)), widths > 0
    exact = np.allclose(slopes[used], slope) and np.allclose(costs[:-1][used], slope * outputs[:-1][used])
    return Slope(slope, not exact)
