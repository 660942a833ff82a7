"""Shrinking a term's energy grid to a few nodes, from which its counts follow by one matrix.

This is empirical interpolation (Barrault, Maday, Nguyen & Patera 2004), with the nodes chosen by a
pivoted QR factorisation (Drmac & Gugercin 2016) and the matrix found by least squares.
"""

import numpy as np
from scipy import linalg

from ...compiled import Array
from .tables import folding_errors

# Sample spectra: so many serve to choose the nodes and the matrix, and so many more to test them.
NTRAINING, NTESTING = 224, 32
# The numbers of nodes to try. Multiples of 8 fill the processor's vector registers.
_SIZES = (1, 8, 16, 24, 32, 48, 64, 96, 128)
# So many of the test spectra, which lie in corners, may be up to this many times too far off.
_OUTLIERS, _OUTLIER_ERROR = 2, 10.0


def reduce_energies(
    spectra: Array, response: Array, tolerance: float, most: int
) -> tuple[Array, Array] | None:
    """Return the nodes and their matrix for a term's sample spectra, or None if over ``most``."""
    sensitivity = np.abs(response[:-1]).sum(axis=0)
    totals = np.abs(spectra) @ sensitivity
    if not ((totals > 0) & (totals < np.inf)).all():
        return None
    spectra = spectra / totals[:, None]
    # An error at an energy matters as it would in a bin of counts: over the root of their number.
    weights = np.sqrt(sensitivity / (np.abs(spectra).mean(axis=0) + 1e-300))
    weighted, sizes = spectra[NTESTING:] * weights, [size for size in _SIZES if size <= most]
    if not sizes or np.median(np.count_nonzero(weighted, axis=1)) < 2 * sizes[-1]:
        return None  # Few nodes would miss a narrow line.
    nodes, basis = _pivot(weighted, sizes[-1])
    folded = spectra @ response.T
    projected = basis @ folded[NTESTING:]
    triangle = basis @ weighted[:, nodes]
    for size in sorted({min(size, len(nodes)) for size in sizes}):
        own = nodes[:size]
        matrix = (
            linalg.solve_triangular(triangle[:size, :size], projected[:size]) * weights[own, None]
        )
        errors = np.sort(folding_errors(spectra[:NTESTING, own] @ matrix, folded[:NTESTING]))
        if errors[-1 - _OUTLIERS] < tolerance and errors[-1] < _OUTLIER_ERROR * tolerance:
            return own, matrix.T
    return None


def _pivot(weighted: Array, most: int) -> tuple[Array, Array]:
    """Return the energies in order of what each adds, and an orthonormal basis of their columns."""
    basis, triangle, order = linalg.qr(weighted, mode="economic", pivoting=True, check_finite=False)
    sizes = np.abs(triangle.diagonal())
    count = min(most, int((sizes > 1e-12 * sizes[0]).sum()))
    return order[:count], basis[:, :count].T
