"""Grids and searches for a feature that the continuum hides, as it does an edge in a redshift."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, public, xspec

from sherpa_bkgstats.fitting.decomposition.steps import with_hidden_feature
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed
    import models

WSTAT = METHODS["wstat"]


@pytest.mark.parametrize(("depth", "parts"), [(0.0, 1), (0.05, 8)])
def test_a_weak_edge_that_moves_with_a_slope_gets_a_finer_grid(depth, parts):
    energies, points = np.linspace(0, 1, 400), np.linspace(0.1, 0.9, 9).tolist()

    def place(x):
        counts = np.exp(-6 * x * energies - depth * (energies > x))
        return 2 * np.sqrt(counts / counts.sum())

    finer = with_hidden_feature(place, points, 0.33)
    np.testing.assert_allclose(finer, np.linspace(0.1, 0.9, 8 * parts + 1))


@pytest.mark.parametrize(
    ("response", "column", "redshift", "counts", "seed", "start"),
    [
        ("Chandra ACIS", 50, 1.3, 1000, 2, 1.0),
        ("Swift XRT", 50, 1.3, 1000, 0, 0.2),
        ("XMM-Newton pn", 100, 2.0, 300, 4, 4.5),
    ],
)
@pytest.mark.filterwarnings("ignore:The minimum ENERG_LO")
def test_the_fit_of_a_redshift_does_not_hang_on_its_start(
    response, column, redshift, counts, seed, start
):
    """Each of these spectra has a second minimum, between 7 and 19 above the one at the truth."""
    xspec()
    if response != "Chandra ACIS":
        public("")
    source = models.free_redshift("zphabs", column, redshift)
    session = absorbed.spectrum(source, counts, response, seed)
    truth = np.array(source.thawedpars)
    source.thawedpars = [5, start, truth[2]]
    fitter = fitter_of(session)
    nearest = fitter.solver(WSTAT, fitter.inputs.model).polishing()
    from_truth = nearest.fit(fitter.inputs.spectrum.counts, truth).statistic[0]
    assert fitter.fit(WSTAT).statistic < from_truth + 0.05


def test_a_smooth_factor_keeps_its_table_beside_one_that_jumps():
    xspec()
    fitter = fitter_of(absorbed.spectrum(models.free_redshift(), 300))
    model = fitter.inputs.model
    emulator = fitter.solver(WSTAT, model, exact=False).emulator
    assert emulator.grids[model.index("z.Redshift")].staircase
    assert [f.names for f, _ in emulator.true_factors.values()] == [("z.nH", "z.Redshift")]


def test_a_long_grid_gets_more_points_only_where_its_steps_are_wide():
    energies, fine = np.linspace(0, 1, 4000), np.linspace(0.1, 0.3, 31).tolist()

    def place(x):
        counts = np.exp(-6 * x * energies - 0.05 * (energies > x))
        return 2 * np.sqrt(counts / counts.sum())

    finer = with_hidden_feature(place, [*fine, 0.5, 0.7, 0.9], 0.2, resolved=True)
    np.testing.assert_allclose(finer, [*fine[:-1], *np.linspace(0.3, 0.9, 25)])
