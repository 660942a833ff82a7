"""A term on a coarse energy grid, which is rough but serves for all values of its shapes."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from ...compiled import Array
from ..model import Term
from .folding import ROUGH
from .packing import Form
from .reduction import NTESTING, Tables, is_line, sample_spectra
from .refinement import ROUGHNESS

# A rough form starts with the first number of nodes, and may have up to the second, or half of all.
_FEWEST_ROUGH, _MOST_ROUGH = 16, 400


def _hats(nodes: Array, reference: Array) -> sparse.csr_array:
    """Return the matrix from nodes to all energies, linear in a spectrum over ``reference``."""
    energies = np.arange(reference.size)
    left = np.minimum(np.searchsorted(nodes, energies, "right"), nodes.size - 1) - 1
    share = (energies - nodes[left]) / np.diff(nodes)[left]
    columns = np.c_[left, left + 1]
    weights = np.c_[1 - share, share] * reference[:, None] / reference[nodes[columns]]
    return sparse.csr_array((weights.ravel(), columns.ravel(), 2 * np.arange(reference.size + 1)))


def rough_form(
    term: Term, tables: Tables, grids: Mapping[str, Array], tolerance: float
) -> Form | None:
    """Return a form that can lead a search over whole grids, or None if it would save little."""
    size, allowed = term.response.nenergies, (ROUGHNESS * tolerance) ** 2
    most = min(_MOST_ROUGH, size // 2)
    count = max([NTESTING, *(2 * grid.size for grid in grids.values())])
    spectra = (
        sample_spectra(term, tables, grids, count) if most >= _FEWEST_ROUGH else np.zeros((1, 1))
    )
    if not spectra.any():
        return None
    line, spectra = is_line(spectra), spectra[spectra.any(axis=1)].T
    counts = np.abs(spectra) * term.response.sensitivity[:, None]
    # The broadest spectrum carries what all have in common, such as the widths of the energy bins.
    broadest = np.abs(spectra[:, np.sqrt(counts).sum(axis=0).argmax()])
    reference = np.ones(size) if line else broadest + 1e-150
    weights = term.response.sensitivity[:, None] ** 2 / (counts + 1e-3 / size)
    nodes = np.linspace(0, size - 1, _FEWEST_ROUGH).astype(int)
    while nodes.size <= most:
        hats = _hats(nodes, reference)
        squares = np.minimum(np.abs(hats @ spectra[nodes] - spectra), 1e100) ** 2 * weights
        totals = squares.sum(axis=0)
        if np.percentile(totals, 75) < allowed:
            coarse = {factor: table.on(nodes) for factor, table in tables.items()}
            return Form(coarse, ROUGH, (term.response.matrix @ hats).toarray())
        # Halve the worst intervals. No sample that is too far off has more say than another.
        errors = np.add.reduceat(squares @ (1 / np.maximum(totals, allowed)), nodes[:-1])
        worst = errors >= errors.mean()
        finer = np.union1d(nodes, (nodes[:-1] + nodes[1:])[worst] // 2)
        if finer.size == nodes.size:
            break
        nodes = finer
    return None
