"""Shrinking a term's energy grid to a few nodes, from which its counts follow by one matrix.

This is empirical interpolation (Barrault, Maday, Nguyen & Patera 2004), with the nodes chosen by a
pivoted QR factorisation (Drmac & Gugercin 2016) and the matrix found by least squares.
"""

import numpy as np
from scipy import linalg, sparse

from ...compiled import Array
from ..model import Factor, Term
from .grids import sample_grids
from .packing import Form
from .tabulation import Table, folding_errors

# The numbers of nodes to try: first few, which few samples settle, and then more. Multiples of 8
# fill the processor's vector registers.
_SIZES = ((1, 8, 16, 24, 32), (40, 48, 64, 96, 128))
# So many samples test the matrix. So many of them, which lie in corners, may be off by this factor.
_NTESTING, _OUTLIERS, _OUTLIER_ERROR = 32, 2, 10.0


def reduced_form(
    term: Term, tables: dict[Factor, Table], box: dict[str, Array], tolerance: float, most: int
) -> Form | None:
    """Return a form of a term with at most ``most`` nodes, or None if there is none.

    ``box`` gives, for each of its parameters, the part of its grid that the form must serve.
    """
    for sizes in ([size for size in stage if size <= most] for stage in _SIZES):
        if not sizes:
            break
        points = sample_grids(list(box.values()), _NTESTING + 16 + 3 * sizes[-1] // 2)
        spectra = np.ones((len(points), term.response.shape[1]))
        with np.errstate(all="ignore"):
            for factor in term.factors:
                spectra *= tables[factor].at(points[:, [list(box).index(n) for n in factor.names]])
            # Few nodes would miss a line that moves by more than its width.
            if np.median(np.count_nonzero(spectra, axis=1)) < spectra.any(axis=0).sum() / 2:
                break
            if found := _interpolate(spectra, term.response, tolerance, sizes):
                return Form(tables, *found, {name: (own[0], own[-1]) for name, own in box.items()})
    return None


def _interpolate(
    spectra: Array, response: sparse.csr_array, tolerance: float, sizes: list[int]
) -> tuple[Array, Array] | None:
    """Return the fewest nodes that give the sample spectra's counts, and their matrix."""
    sensitivity = np.ones(response.shape[0] - 1) @ abs(response[:-1])
    totals = np.abs(spectra) @ sensitivity
    if not ((totals > 0) & (totals < np.inf)).all():
        return None
    spectra = spectra / totals[:, None]
    # An error at an energy matters as it would in a bin of counts: over the root of their number.
    weights = np.sqrt(sensitivity / (np.abs(spectra).mean(axis=0) + 1e-300))
    training = spectra[_NTESTING:] * weights
    basis, triangle, order = linalg.qr(training, mode="economic", pivoting=True, check_finite=False)
    left = np.append(np.abs(triangle.diagonal() / triangle[0, 0]), 0.0)
    rank = int((left > 1e-12).sum())
    sizes = [size for size in sorted({min(s, rank) for s in sizes}) if left[size] < 10 * tolerance]
    if not sizes:
        return None
    tests = spectra[:_NTESTING]
    folded = (response @ np.c_[tests.T, spectra[_NTESTING:].T @ basis[:, : sizes[-1]]]).T
    for size in sizes:
        nodes = order[:size]
        matrix = linalg.solve_triangular(triangle[:size, :size], folded[_NTESTING:][:size])
        matrix *= weights[nodes, None]
        errors = np.sort(folding_errors(tests[:, nodes] @ matrix, folded[:_NTESTING]))
        if errors[-1 - _OUTLIERS] < tolerance and errors[-1] < _OUTLIER_ERROR * tolerance:
            return nodes, matrix.T
    return None
