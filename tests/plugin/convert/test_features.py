"""Lines, edges and breaks are found within their default limits, wherever they start."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, power_law, public, quasar, xspec
from sherpa.astro import hc
from sherpa.astro.models import Edge, Lorentz1D
from sherpa.models.basic import Gauss1D

from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.plugin.convert import expression
from sherpa_bkgstats.plugin.convert.features import features_of

if HAS_XSPEC:
    import absorbed
    import starts

WSTAT = METHODS["wstat"]
EDGES = np.linspace(0.5, 8, 151)


@pytest.mark.parametrize(
    ("kind", "energy", "start"),
    [
        ("smedge", 5.5, {"edgeE": 1.67, "MaxTau": 0.0015, "width": 0.015}),
        ("cyclabs", 1.3, {"E0": 30, "Depth0": 0.0016}),
        ("edge", 5.2, {"edgeE": 1.7, "MaxTau": 0.3}),
        ("notch", 3.5, {"LineE": 1.86, "Width": 6.3}),
        ("lorentz1d", 4.2, {"pos": 10.6, "fwhm": 0.145}),
    ],
)
def test_a_feature_is_found_from_a_start_that_hides_it(kind, energy, start):
    xspec()
    feature, source = starts.with_feature(kind, energy)
    session = absorbed.spectrum(source, 500)
    session.set_stat("wstat")
    session.fit()
    from_truth = session.calc_stat()
    for name, value in start.items():
        setattr(feature, name, value)
    assert starts.lowest_statistic(session) < from_truth + 0.05


@pytest.mark.parametrize("grid", [(EDGES[:-1], EDGES[1:]), (hc / EDGES[1:], hc / EDGES[:-1])])
def test_a_feature_is_tried_across_the_grid_in_its_rest_frame(grid):
    line = xspec().XSzgabs("line")
    line.Redshift, line.Strength = 2, 1e-4
    line.Sigma.set(0.5, min=0.05)
    (feature,) = features_of(line * xspec().XSpowerlaw(), grid)
    assert feature.position == "line.LineE"
    assert feature.typical == {"line.Sigma": 0.05, "line.Strength": 1.0}
    np.testing.assert_allclose(feature.places[[0, -1]], [1.5, 24])
    assert np.diff(np.log(feature.places)).max() <= 0.1
    line.LineE.freeze()
    assert not list(features_of(line, grid))


@pytest.mark.parametrize(
    ("kind", "ends"),
    [("XSagauss", [hc / 8, hc / 0.5]), ("XSzlorabs", [0.5, 8]), ("XSstep", [0.5, 8])],
)
def test_an_xspec_position_is_tried_in_its_true_unit(kind, ends):
    """Sherpa says that the energy of zlorabs is in km/s."""
    (feature,) = features_of(getattr(xspec(), kind)(), (EDGES[:-1], EDGES[1:]))
    np.testing.assert_allclose(feature.places[[0, -1]], ends)


@pytest.mark.parametrize("edges", [EDGES, hc / EDGES])
def test_a_line_of_sherpas_is_tried_narrow_and_in_the_unit_of_the_grid(edges):
    grid = np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
    (feature,) = features_of(Lorentz1D("line"), grid)
    np.testing.assert_allclose(feature.places[[0, -1]], [edges.min(), edges.max()])
    assert 0 < feature.typical["line.fwhm"] < 0.02 * np.ptp(edges)


def test_an_unlimited_position_is_not_followed_into_rounding():
    line = Lorentz1D("line")
    line.pos, line.ampl = 10.6, 1e-5
    fitter = fitter_of(quasar(line + power_law()))
    model = fitter.inputs.model
    grid = fitter.solver(WSTAT, model).emulator.grids[model.index("line.pos")].values
    assert np.abs(grid).max() < 200
    assert ((grid > 0.5) & (grid < 7)).mean() > 0.5


def test_the_grid_of_any_edge_reaches_the_top_of_the_band(monkeypatch):
    """Nothing changes from there to the limit, so a midpoint looks just like that end."""
    monkeypatch.setattr(expression, "features_of", lambda *_: ())
    edge = Edge("edge")
    edge.thresh.set(5, min=0.5, max=1e6)
    edge.abs.set(2, frozen=True)
    fitter = fitter_of(quasar(edge * power_law()))
    model = fitter.inputs.model
    grid = fitter.solver(WSTAT, model).emulator.grids[model.index("edge.thresh")].values
    assert np.histogram(grid, [5.01, 6, 7])[0].all()


@pytest.mark.parametrize("start", [0.0, 3.0])
def test_a_gaussian_of_sherpas_needs_no_limits_to_be_tabulated(start):
    line = Gauss1D("line")
    line.fwhm.set(0.1, frozen=True)
    line.pos, line.ampl = start, 1e-5
    fitter = fitter_of(quasar(line + power_law()))
    assert not fitter.solver(WSTAT, fitter.inputs.model, exact=False).needs_model


def test_a_table_model_may_name_a_parameter_as_a_position():
    table = xspec().XSTableModel("none.mod", "table", ["LineE"], [1], [0.1], [0], [9], [0], [9], 1)
    assert not table.pars[0].frozen and not list(features_of(table, (EDGES[:-1], EDGES[1:])))


def test_a_line_does_not_stay_at_no_width():
    """Its slope in the width is zero there, and the grid's next width is five times too large."""
    xspec()
    public("swift_xrt/interval0pc.pi")
    line, source = starts.with_feature("agauss", 2.39)
    session = absorbed.spectrum(source, 400, "Swift XRT", 395638309)
    truth = source.thawedpars
    session.set_stat("wstat")
    session.fit()
    from_truth, source.thawedpars = session.calc_stat(), truth
    line.LineE, line.Sigma = 19.35, 0.0223
    assert starts.lowest_statistic(session) < from_truth + 0.05
