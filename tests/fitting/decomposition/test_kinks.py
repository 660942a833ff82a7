"""Models that are interpolated between tabulated values, such as XSPEC's apec."""

from concurrent.futures import ProcessPoolExecutor
from functools import cache
from itertools import pairwise

import baseline
import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import interp1d

import sherpa_bkgstats as bs
from sherpa_bkgstats.fitting.decomposition.kinks import find_kinks
from sherpa_bkgstats.fitting.emulation.interpolation import LOGARITHM, PLAIN, STRAIGHT, Table
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed
    import atomic

FIXED, WSTAT = METHODS["fixed"], METHODS["wstat"]


@given(st.integers(0, 10**6), st.integers(4, 30), st.booleans())
def test_straight_lines_between_the_kinks_that_are_found_give_the_spectra(seed, size, in_logs):
    rng, scale = np.random.default_rng(seed), np.log if in_logs else np.asarray
    nodes = np.cumsum(rng.uniform(0.3, 1, size))
    line = interp1d(scale(nodes), rng.uniform(1, 2, (size, 20)), axis=0)
    grid = np.linspace(nodes[0], nodes[-1], 4 * size)
    knots, logarithmic = find_kinks(lambda x: line(scale(x)).astype(np.float32), grid.tolist())
    assert logarithmic == in_logs
    warp = STRAIGHT + (LOGARITHM if in_logs else PLAIN)
    np.testing.assert_allclose(knots, nodes, atol=1e-3)
    table, between = Table((knots,), line(scale(knots)), False, (warp,)), rng.choice(grid, 50)
    np.testing.assert_allclose(table.at(between[:, None]), line(scale(between)), rtol=1e-3)


@pytest.mark.parametrize("spectrum", [lambda x: np.exp(-x * np.arange(9) / 9), np.atleast_1d])
def test_a_smooth_factor_has_no_kinks(spectrum):
    assert find_kinks(spectrum, np.linspace(1, 5, 9).tolist()) is None


def test_a_factor_that_is_only_straight_at_first_sight_is_given_up_early():
    spectrum = cache(lambda x: 9 + x * np.arange(5) + np.sin(3 * max(x - 3.7, 0) * np.arange(5)))
    assert find_kinks(spectrum, np.linspace(1, 5, 9).tolist()) is None
    assert spectrum.cache_info().misses < 300


def thermal(nodes, lowest=0.3):
    spectra = np.exp(-np.linspace(lowest, 8, 40) / nodes[:, None]).astype(np.float32)
    return cache(interp1d(nodes, spectra.astype(float), axis=0))


@pytest.mark.parametrize("nodes", [np.geomspace(0.01, 60, 150), np.linspace(0.2, 3, 57)])
def test_evenly_spaced_kinks_take_two_calls_each(nodes):
    spectrum = thermal(nodes)
    found = find_kinks(spectrum, np.geomspace(nodes[0], nodes[-1], 9).tolist())
    np.testing.assert_allclose(found.places, nodes, rtol=1e-6)
    assert spectrum.cache_info().misses < 2 * nodes.size + 60


def test_a_change_of_spacing_is_followed():
    nodes = np.r_[np.linspace(0.2, 1, 9), 1.03, np.linspace(1.5, 4, 6), np.geomspace(5, 40, 7)]
    found = find_kinks(thermal(nodes), np.geomspace(0.2, 40, 9).tolist())
    np.testing.assert_allclose(found.places, nodes, rtol=1e-6)


def test_kinks_are_found_where_a_spectrum_rises_from_nothing():
    """Below 0.03 keV, single precision leaves nothing of this plasma in a hard band."""
    nodes = np.geomspace(0.02, 20, 31)
    found = find_kinks(thermal(nodes, lowest=3), np.geomspace(0.02, 20, 9).tolist())
    np.testing.assert_allclose(found.places[1:], nodes[1:], rtol=1e-4)


@pytest.mark.parametrize("linked", [False, True])
def test_a_parameter_in_single_precision_gives_no_further_kinks(linked):
    """So XSPEC takes the logarithm of a torus model's column, whose last digit is 2e-6."""
    nodes = np.linspace(22, 25.5, 36).astype(np.float32).astype(float)
    table = interp1d(
        nodes, 0.01 + np.exp(-(10 ** (nodes[:, None] - np.linspace(22, 26, 30)))), axis=0
    )
    to_table, from_table = (np.log10, lambda x: 10**x) if linked else (float, np.array)
    spectrum = cache(lambda x: table(float(np.float32(to_table(x)))))
    found = find_kinks(spectrum, from_table(np.linspace(22, 25.5, 9)).tolist())
    np.testing.assert_allclose([*map(to_table, found.places)], nodes, atol=1e-3)
    assert spectrum.cache_info().misses < 5 * nodes.size


def plasma(temperatures, counts, **values):
    atomic.use_invented_data(temperatures, forest=20)
    return absorbed.spectrum(absorbed.gal() * absorbed.part("apec", "hot", **values), counts)


@pytest.mark.parametrize("temperatures", [51, 201])
def test_the_table_of_apec_is_exact_also_behind_a_large_column(xs, temperatures):
    """wstat can prefer such a cold plasma, of which only the far tail is left."""
    fitter = fitter_of(plasma(temperatures, 40, kT=5, Redshift=0.3))
    model = fitter.inputs.model
    tables = fitter.solver(FIXED, model, exact=False)
    assert not tables.needs_model and not tables.rules.position.any()
    for values in np.array([[0, 0.0123, 1], [22, 0.0272, 1], [0.3, 0.87, 1], [4, 37, 1]]):
        counts, true = tables.evaluate(np.zeros(892), values)[1][:446], model.at(values)[:-1]
        assert np.abs(counts - true).sum() < 1e-4 * true.sum()


@pytest.mark.parametrize(("temperatures", "sharp"), [(51, True), (201, False)])
def test_a_grid_has_the_kinks_that_the_counts_can_tell(xs, temperatures, sharp):
    fitter = fitter_of(plasma(temperatures, 100))
    grid = fitter.emulation(fitter.inputs.model).exact.grids[1].values
    nodes = atomic.tabulated_temperatures(temperatures)
    nodes = nodes[(nodes > 0.3) & (nodes < 1.5)]
    assert (np.isclose(nodes[:, None], grid, rtol=1e-5).any(axis=1) == sharp).all()


@pytest.mark.parametrize("kt", [0.25, 0.68])
def test_a_fit_is_the_lowest_of_those_within_each_cell(xs, kt):
    """The second temperature is so near a kink that many fits have a twin just behind that."""
    session = plasma(51, 4000, kT=kt)
    truth = absorbed.true_values(session)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=200, seed=1, truth=truth)
    counts = np.array([np.r_[d.counts(i)] for i in range(d.nsim)])
    fitter, nodes = fitter_of(session), atomic.tabulated_temperatures(51)[21:33]
    model = fitter.inputs.model
    cells = [model.limited(1, *ends) for ends in pairwise(nodes)]
    solvers = [fitter.solver(WSTAT, cell, exact=False).descending() for cell in cells]
    found = [own.fit(counts, c.values).statistic for own, c in zip(solvers, cells, strict=True)]
    assert np.mean(d["wstat"].statistics > np.min(found, axis=0) + 0.05) <= 0.01


@pytest.mark.parametrize("thawed", [(), ("Abundanc",)])
def test_replicates_of_a_faint_plasma_have_sherpas_statistic(xs, thawed):
    session = plasma(51, 40, kT=5, Redshift=0.3)
    for name in thawed:
        getattr(session.get_source().rhs, name).thaw()
    d = bs.diagnose(session=session, methods=["wstat"], nsim=100, seed=1)
    assert d.route == "emulated"
    loop = baseline.SherpaLoop(session, "wstat", d)
    ours = d["wstat"].statistics
    np.testing.assert_allclose(ours, loop.statistics_at(d["wstat"], d.nsim), atol=0.05)
    assert (ours[:4] < loop.run(4, maxfev=200)[1] + 0.05).all()


def test_a_plasma_is_fitted_in_another_process_as_in_this_one(xs):
    options = {"session": plasma(51, 300), "methods": ["wstat"], "nsim": 600, "seed": 1}
    with ProcessPoolExecutor(1) as pool:
        there = bs.diagnose(executor=pool, **options)
    np.testing.assert_array_equal(
        there["wstat"].statistics, bs.diagnose(**options)["wstat"].statistics
    )
