"""The compiled fold on all energies, against a plain matrix product."""

from typing import NamedTuple

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from sherpa_bkgstats.compiled import kernel
from sherpa_bkgstats.fitting.emulation.folding import PANEL, _fold_by_rows
from sherpa_bkgstats.fitting.emulation.packing import NodeMatrix
from sherpa_bkgstats.fitting.response import END_NODE, FLUX_ROW, OFFSET, TOTAL_ROW, Response
from sherpa_bkgstats.vectors import LANES, padded

NBINS, NVECTORS = 20, 6


class OneForm(NamedTuple):
    bands: np.ndarray
    responses: np.ndarray
    reduced: np.ndarray
    forms: np.ndarray


@kernel
def fold(model, rows, start, end, product, pattern):
    _fold_by_rows(model, 0, rows, start, end, product, pattern)


@given(st.integers(0, 10**6), st.integers(0, NVECTORS), st.integers(0, NVECTORS))
@example(1, 4, 2)  # A line that has left the band has an inverted range.
def test_any_rows_are_folded_within_any_range(seed, first, last):
    rng, energies = np.random.default_rng(seed), np.arange(NVECTORS * LANES)
    low, high = rng.integers(0, energies.size + 1, (2, NBINS + 1, 1))
    matrix = rng.uniform(size=(NBINS + 1, energies.size)) * ((low <= energies) & (energies < high))
    response = Response(matrix)
    model = OneForm(response.bands[None], response.weights, np.empty(0), np.zeros((1, 6), int))
    whole = np.vstack([matrix, matrix[:NBINS].sum(axis=0), 0 * energies])
    rows, product = rng.integers(0, len(whole), 2 * LANES), rng.normal(size=(6, energies.size))
    pattern, within = np.ones((6, rows.size)), slice(first * LANES, last * LANES)
    fold(model, rows, within.start, within.stop, product, pattern)
    np.testing.assert_allclose(pattern, 1 + product[:, within] @ whole[rows, within].T, atol=1e-12)


def test_a_node_matrix_keeps_one_row_of_zeros_for_all_bins_of_other_data_sets():
    rng = np.random.default_rng(1)
    matrix = rng.random((101, 11)) * (rng.random((101, 1)) < 0.3)
    stored = NodeMatrix.of(matrix)
    rows = stored.rows[stored.bands[:, OFFSET] // padded(stored.nnodes)]
    assert np.array_equal(rows, np.vstack([matrix, matrix[:-1].sum(axis=0), np.zeros(11)]))
    assert len(stored.rows) == matrix.any(axis=1).sum() + 2


@example(first=15, span=2, empty=0.0, seed=0)
@given(st.integers(0, 99), st.integers(1, 100), st.floats(0, 1), st.integers(0, 99))
def test_a_replicates_rows_fill_no_more_panels_than_there_is_room_for(first, span, empty, seed):
    matrix = np.zeros((208, 3))
    matrix[first : first + span] = matrix[-1] = 1.0
    stored, filled = NodeMatrix.of(matrix), np.random.default_rng(seed).random(207) >= empty
    rows = np.r_[np.flatnonzero(filled), 207 + FLUX_ROW, 207 + TOTAL_ROW]
    assert np.unique(np.flatnonzero(stored.bands[rows, END_NODE]) // PANEL).size <= stored.npanels
