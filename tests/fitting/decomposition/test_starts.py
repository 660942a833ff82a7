"""Components, grids and tables do not depend on where an earlier fit has left the parameters."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, diagonal_response, fitter_of, made_up, public, xspec
from hypothesis import given
from hypothesis import strategies as st

from sherpa_bkgstats.fitting.decomposition.components import find_components
from sherpa_bkgstats.fitting.decomposition.grids import LONG_GRID
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.plugin.convert.defaults import moderate_values

if HAS_XSPEC:
    import absorbed
    import models


def started(model, counts=100, response="Chandra ACIS", seed=2, **values):
    """Return the fitter of a draw of a model, whose parameters then get other values."""
    session = absorbed.spectrum(model, counts, response, seed)
    for par in session.get_source().get_thawed_pars():
        par.val = values.get(par.name, par.val)
    return fitter_of(session)


def tables_of(fitter):
    return fitter.solver(METHODS["wstat"], fitter.inputs.model, exact=False).emulator


@pytest.mark.parametrize(("slope", "cut"), [(1.0, 15.0), (1.8, 0.2)])
def test_a_cut_off_has_an_accurate_table_from_any_start(slope, cut):
    xspec()
    assert not tables_of(started("cutoffpl", PhoIndex=slope, HighECut=cut)).true_factors


def test_a_cool_disk_is_found_from_the_highest_temperature():
    xspec()

    def disk():
        return absorbed.gal() * absorbed.part("diskbb", "disk", Tin=0.1)

    near, far = (started(disk(), 300, Tin=start).fit(METHODS["wstat"]) for start in (0.1, 1000))
    assert near.values["disk.Tin"] < 0.12
    assert far.statistic == pytest.approx(near.statistic, abs=0.05)


@pytest.mark.parametrize("start", [{"nH": 0.0}, {"nH": 1e-9, "CvrFract": 1e-8}])
def test_a_partial_absorber_with_no_column_still_has_its_closed_form(start):
    xspec()
    fitter = started("pcfabs * powerlaw", **start)
    grids = fitter.emulation(fitter.inputs.model).exact.grids
    assert grids[fitter.inputs.model.index("cover.nH")].column


def test_a_covering_fraction_at_its_limit_is_no_staircase():
    xspec()
    public("xmm_pn_ulx/PN_spectrum_grp20.fits")
    fitter = started("pcfabs * powerlaw", 100, "XMM-Newton pn", nH=5.58, CvrFract=1, PhoIndex=10)
    assert not tables_of(fitter).true_factors


def test_a_tiny_norm_leaves_a_cool_disk_its_counts():
    xspec()
    fitter = started("diskbb + powerlaw", norm=1e-25)
    model = fitter.inputs.model
    cool = model.starting_at({"disk.Tin": 0.02, "disk.norm": 1e20, "pl.norm": 0.0})
    assert fitter.emulation(model).holds(model, cool.values)


def test_a_column_with_a_long_grid_is_no_position():
    xspec(data=True)
    fitter = started("mekal + powerlaw", nH=2.0, kT=0.1, PhoIndex=9.5)
    column = fitter.emulation(fitter.inputs.model).exact.grids[0]
    assert column.values.size >= LONG_GRID and not column.position


@pytest.mark.parametrize("name", ["diskbb + powerlaw", "cutoffpl"])
def test_a_large_column_makes_no_position_of_a_temperature(name):
    """The search would take the model for one with a feature, and try no scattered starts."""
    xspec()
    grids = [grid for grid in tables_of(started(name, nH=100)).grids if grid]
    assert max(grid.values.size for grid in grids) >= LONG_GRID
    assert not any(grid.position for grid in grids)


def test_a_column_beside_a_free_abundance_is_a_depth_however_long_its_grid():
    xspec()
    tables = tables_of(started(models.free_iron(), 3, nH=0, Fe=0, PhoIndex=10))
    assert tables.grids[0].values.size >= LONG_GRID and not tables.grids[0].position
    assert not tables.true_factors and tables.packed.knots.size < 40


@pytest.mark.filterwarnings("ignore:The minimum ENERG_LO")
def test_a_steep_slope_hides_no_cut_off():
    xspec()
    public("swift_xrt/interval0pc.pi")
    model = models.MODELS["highecut * pl"]()
    fitter = started(model, 600, "Swift XRT", nH=0, cutoffE=1e6, foldE=0.394, PhoIndex=8.37)
    assert tables_of(fitter).grids[1].position


@pytest.mark.filterwarnings("ignore:The minimum ENERG_LO")
@pytest.mark.parametrize(
    ("name", "seed", "far"),
    [
        ("cutoffpl", 5, {"PhoIndex": -3, "HighECut": 500}),
        ("edge * powerlaw", 11, {"PhoIndex": -0.205, "edgeE": 6, "MaxTau": 1.55, "norm": 2.7e-7}),
    ],
)
def test_a_fit_leaves_the_dip_at_the_greatest_column(name, seed, far):
    """Only the response's wings give counts there, and no scan of the column gets out."""
    xspec()
    public("swift_xrt/interval0pc.pi")
    from_truth, from_far = (
        started(name, 600, "Swift XRT", seed, **start).fit(METHODS["joint"]).statistic
        for start in ({}, {"nH": 1539, **far})
    )
    assert from_far == pytest.approx(from_truth, abs=0.05)


def test_a_start_far_from_the_default_stays_if_the_band_needs_it():
    xspec()
    session, hot = made_up(), absorbed.part("bbody", "hot", kT=200)
    diagonal_response(session.get_data(), 5000, 6000)
    session.set_source(hot)
    expression = fitter_of(session).inputs.model.expression
    assert expression.moderate == {"hot.kT": 90} and find_components(expression)[1]["hot.kT"] == 200


@given(st.lists(st.floats(-4, 2.3), min_size=3, max_size=3))
def test_a_moderate_value_lies_between_the_start_and_the_default_within_the_limits(exponents):
    model = xspec().XSbbody("hot")
    low, start, high = np.sort(10.0 ** np.array(exponents)).tolist()
    model.kT.set(start, min=low, max=high)
    value = moderate_values([model]).get("hot.kT", start)
    usual = np.clip(3.0, low, high)
    assert min(start, usual) <= value <= max(start, usual)
    assert 1 / 30.001 < value / usual < 30.001
