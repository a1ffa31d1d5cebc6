"""Finds equal rows of a sparse matrix without comparing them entry by entry."""

import numpy as np
from scipy import sparse


def row_fingerprints(matrix: sparse.csr_array, column_numbers: np.ndarray) -> np.ndarray:
    """One number for each row: the same for equal rows, and almost surely different for other rows.

    It is the row's sum with a fixed weight for each column. The weights are sines of distinct whole numbers,
    because no simple combination of those cancels, and they need no random generator. A row with the opposite
    signs has the opposite fingerprint.
    """
    return matrix @ np.sin(1.0 + column_numbers)
