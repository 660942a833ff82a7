"""A term on a coarse energy grid, which is rough but serves for all values of its shapes.

A smooth spectrum is interpolated between the nodes. A plasma has too many lines for that, so it is
averaged around each node, and what is interpolated is the response and the term's other factors.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from scipy import sparse

from ...compiled import Array
from ..model import Factor, Term
from .folding import ROUGH
from .interpolation import PROPORTIONAL, Table
from .packing import Form
from .reduction import NTESTING, Tables, is_line, sample_factors, unit_spectra
from .refinement import ROUGHNESS, folding_errors, squares_by_bin

# A rough form starts with the first number of nodes, and may have up to the second, or half of all.
_FEWEST_ROUGH, _MOST_ROUGH = 16, 400
# A factor is jagged if its second differences in energy are typically this share of its values.
_JAGGED = 0.3

# Returns the form on some nodes if that is accurate enough, and otherwise each interval's error.
Attempt = Callable[[Array], Form | Array]


def _hats(nodes: Array, reference: Array) -> sparse.csr_array:
    """Return the matrix from nodes to all energies, linear in a spectrum over ``reference``."""
    energies = np.arange(reference.size)
    left = np.minimum(np.searchsorted(nodes, energies, "right"), nodes.size - 1) - 1
    share = (energies - nodes[left]) / np.diff(nodes)[left]
    columns = np.c_[left, left + 1]
    weights = np.c_[1 - share, share] * reference[:, None] / reference[nodes[columns]]
    return sparse.csr_array((weights.ravel(), columns.ravel(), 2 * np.arange(reference.size + 1)))


def _interpolating(term: Term, tables: Tables, spectra: Array, tolerance: float) -> Attempt:
    size, allowed, sensitivity = term.response.nenergies, tolerance**2, term.response.sensitivity
    line, spectra = is_line(spectra), spectra[spectra.any(axis=1)].T
    counts = np.abs(spectra) * sensitivity[:, None]
    # The broadest spectrum carries what all have in common, such as the widths of the energy bins.
    broadest = np.abs(spectra[:, np.sqrt(counts).sum(axis=0).argmax()])
    reference = np.ones(size) if line else broadest + 1e-150
    weights = sensitivity[:, None] ** 2 / (counts + 1e-3 / size)

    def attempt(nodes: Array) -> Form | Array:
        hats = _hats(nodes, reference)
        squares = np.minimum(np.abs(hats @ spectra[nodes] - spectra), 1e100) ** 2 * weights
        totals = squares.sum(axis=0)
        if np.percentile(totals, 75) < allowed:
            coarse = {factor: table.on(nodes) for factor, table in tables.items()}
            return Form(coarse, ROUGH, (term.response.matrix @ hats).toarray())
        # No sample that is too far off has more say than another.
        return np.add.reduceat(squares @ (1 / np.maximum(totals, allowed)), nodes[:-1])

    return attempt


def _averages(weights: sparse.sparray, table: Table) -> Array:
    """Return a table's entries for weighted means of its energies."""
    if not table.logarithmic:
        return table.entries @ weights
    peaks = table.entries.max(axis=1, keepdims=True)
    return peaks + np.log(np.exp(table.entries - peaks) @ weights + 1e-300)


def _averaging(
    term: Term, tables: Tables, jagged: Factor, values: Mapping[Factor, Array], tolerance: float
) -> Attempt:
    response, flat = term.response, np.ones(term.response.nenergies)
    smooth = math.prod((values[f] for f in term.factors if f is not jagged), start=flat[None])
    true = response.fold(smooth * values[jagged])
    seen = sparse.diags_array(response.sensitivity + 1e-9 * response.sensitivity.max())

    def attempt(nodes: Array) -> Form | Array:
        hats = _hats(nodes, flat)
        weights, matrix = seen @ hats, (response.matrix @ hats).toarray()
        weights = weights / weights.sum(axis=0)
        estimated = (smooth[:, nodes] * (values[jagged] @ weights)) @ matrix.T
        if np.percentile(folding_errors(estimated, true), 75, method="lower") < tolerance:
            coarse = {factor: table.on(nodes) for factor, table in tables.items()}
            coarse[jagged] = tables[jagged].changed(partial(_averages, weights))
            return Form(coarse, ROUGH, matrix)
        squares = np.nan_to_num(np.minimum(squares_by_bin(estimated, true), 1.0))
        by_bin = (1 / np.maximum(squares.sum(axis=1), tolerance**2)) @ squares
        # A bin's error is shared among the nodes that feed it.
        feeds = np.abs(matrix[:-1])
        by_node = by_bin / (feeds.sum(axis=1) + 1e-300) @ feeds
        return (by_node[:-1] + by_node[1:]) * (np.diff(nodes) > 1)

    return attempt


def _is_jagged(table: Table, values: Array, sensitivity: Array) -> bool:
    """Tell whether a factor has many lines, in a table that can be averaged."""
    if max(table.warps, default=0) >= PROPORTIONAL or is_line(values):
        return False
    bends = np.abs(np.diff(values, 2)) @ sensitivity[1:-1]
    return bool(np.mean(bends > _JAGGED * (np.abs(values) @ sensitivity)) > 0.5)


def rough_form(
    term: Term, tables: Tables, grids: Mapping[str, Array], tolerance: float
) -> Form | None:
    """Return a form that can lead a search over whole grids, or None if it would save little."""
    if any(table.shift for table in tables.values()):  # Its lines would slip between the nodes.
        return None
    size, allowed = term.response.nenergies, ROUGHNESS * tolerance
    most = min(_MOST_ROUGH, size // 2)
    count = max([NTESTING, *(2 * grid.size for grid in grids.values())])
    values = sample_factors(tables, grids, count)
    if most < _FEWEST_ROUGH or not (spectra := unit_spectra(term, values, count)).any():
        return None
    with np.errstate(all="ignore"):
        jagged = [f for f in tables if _is_jagged(tables[f], values[f], term.response.sensitivity)]
        attempt = (
            _averaging(term, tables, jagged[0], values, allowed)
            if jagged
            else _interpolating(term, tables, spectra, allowed)
        )
        nodes = np.linspace(0, size - 1, _FEWEST_ROUGH).astype(int)
        while nodes.size <= most:
            if isinstance(errors := attempt(nodes), Form):
                return errors
            finer = np.union1d(nodes, (nodes[:-1] + nodes[1:])[errors >= errors.mean()] // 2)
            if finer.size == nodes.size:
                break
            nodes = finer
    return None
