"""XSPEC's models that end the process within their limits. Unguarded, they end the tests' too."""

import numpy as np
import pytest
from helpers import quasar, snapshot, xspec
from scipy.stats import norm
from sherpa.astro import hc

import sherpa_bkgstats as bs
from sherpa_bkgstats.plugin.convert.guarding import GuardedModel

EDGES, WIDER = np.linspace(0.5, 8, 151), np.linspace(0.5, 23, 451)
GRIDS = {"energy": (EDGES[:-1], EDGES[1:]), "wavelength": (hc / EDGES[1:], hc / EDGES[:-1])}
ABSORPTION_LINES = [f"{k}{n}" for k in ("", "v", "z", "zv") for n in ("gabs", "lorabs", "voigtabs")]


def model_named(name):
    try:
        return getattr(xspec(), f"XS{name}")("m")
    except AttributeError:
        pytest.skip(f"this XSPEC has no {name}")


@pytest.mark.parametrize("units", GRIDS)
def test_a_disk_line_can_be_sought_down_to_its_limit(units):
    line = model_named("diskline")
    line.cache = 0
    before = line(*GRIDS[units])
    function = GuardedModel(line, [line.LineE], GRIDS[units])
    assert 0.1 < function((0.51,)).sum() < 0.9
    np.testing.assert_allclose(function((line.LineE.val + 1e-15,)), before, rtol=1e-12)
    assert "_calc" not in vars(line)


@pytest.mark.parametrize("units", GRIDS)
@pytest.mark.parametrize("name", ABSORPTION_LINES)
def test_an_absorption_line_above_the_grid_is_the_same_as_on_a_wider_one(name, units):
    line = model_named(name)
    line.pars[1].val = min(30 * line.pars[1].val, line.pars[1].max)
    if name.startswith("z"):
        line.Redshift = -0.6
    function = GuardedModel(line, [line.LineE], GRIDS[units])
    for centre in (3.0, 7.9, 8.2, 15.0):
        line.LineE = centre * (0.4 if name.startswith("z") else 1.0)
        expected = line(WIDER[:-1], WIDER[1:])[: EDGES.size - 1]
        # Sherpa turns wavelengths back into energies in single precision.
        np.testing.assert_allclose(function((line.LineE.val,)), expected, atol=1e-4)
    np.testing.assert_allclose(function((line.LineE.max,)), 1.0, atol=1e-4)


def test_the_wing_of_a_line_above_the_grid_is_a_gaussians():
    line = model_named("gabs")
    line.Sigma = 0.5
    depths = np.diff(norm.cdf(EDGES, 8.3, 0.5)) / np.diff(EDGES)
    found = GuardedModel(line, [line.LineE], GRIDS["energy"])((8.3,))
    np.testing.assert_allclose(found, np.exp(-depths), atol=1e-4)
    assert found[-1] < 0.6


@pytest.mark.parametrize(
    ("name", "parameter", "end"),
    [("compmag", "tau", "min"), ("compth", "theta", "max"), ("TBgrain", "PL", "max")],
)
def test_a_model_fails_where_it_would_end_the_process(name, parameter, end):
    model = model_named(name)
    par = getattr(model, parameter)
    function = GuardedModel(model, [par], GRIDS["energy"])
    assert np.isnan(function((getattr(par, end),))).all()
    assert np.isfinite(function((0.9 * par.val,))).all()


def test_an_absorption_line_is_sought_within_its_default_limits():
    continuum, line = model_named("powerlaw"), xspec().XSgabs("line")
    continuum.PhoIndex, continuum.norm = 1.8, 3e-4
    line.LineE, line.Strength = 3, 0.4
    line.Sigma.set(0.1, frozen=True)
    session = quasar(line * continuum)
    data = session.get_data()
    data.counts = np.random.default_rng(1).poisson(session.get_model()(data.channel)).astype(float)
    session.set_stat("wstat")
    session.fit()
    lowest, line.LineE = session.calc_stat(), 1.0
    before = snapshot(session)
    fit = bs.compare(session=session, methods=["wstat"])["wstat"]
    assert fit.statistic == pytest.approx(lowest, abs=0.05)
    assert fit.values["line.LineE"] == pytest.approx(3, abs=0.1)
    assert snapshot(session) == before
