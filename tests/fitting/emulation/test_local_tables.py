"""Tables that hold for one box, where a factor's whole range is too much for a table."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, xspec

from sherpa_bkgstats.fitting.decomposition.grids import ShapeGrid
from sherpa_bkgstats.fitting.emulation.folding import BOXED, ROLE
from sherpa_bkgstats.fitting.emulation.refinement import folding_errors
from sherpa_bkgstats.fitting.emulation.tabulation import tabulate
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed

pytestmark = pytest.mark.usefixtures("no_formulas")


def test_fits_within_a_box_call_no_model_and_end_where_it_would(calls):
    xspec()
    fitter, method = fitter_of(absorbed.spectrum("edge * powerlaw", 4000)), METHODS["wstat"]
    model = fitter.inputs.model
    fit = fitter.fit(method)
    quick, exact = (fitter.solver(method, model, exact, fit) for exact in (False, True))
    drawn = np.random.default_rng(1).poisson(fit.fitted + 1e-3, (8, fit.fitted.size))
    calls.clear()
    found = quick.searching(None).fit(drawn, fit.point)
    assert quick.needs_model and BOXED in quick.emulator.packed.forms[:, ROLE] and not calls
    true = exact.polishing().fit(drawn, found.values)
    np.testing.assert_allclose(found.statistic, true.statistic, atol=0.03)


@pytest.mark.parametrize(("narrowest", "made"), [(0.05, True), (0.0, False)])
def test_a_strict_table_is_accurate_everywhere_or_not_made(narrowest, made):
    """A line that is narrower than the energy bins moves in jumps."""
    xspec()
    fitter = fitter_of(absorbed.spectrum("gaussian of free width", 300))
    (term,) = fitter.emulation(fitter.inputs.model).components[1].terms
    line, ends = term.factors[-1], np.array([[6.2, narrowest], [6.6, 0.3]])
    grids = [ShapeGrid(knots, False, True) for knots in np.linspace(*ends, 5).T]
    middle = dict(zip(line.names, ends.mean(axis=0), strict=True))
    table = tabulate(line, term.response, grids, middle, 6e-4, strict=True)
    assert (table is not None) == made
    if made:
        points = np.random.default_rng(1).uniform(*ends, (300, 2))
        true = np.array([line.function(tuple(point)) for point in points])
        folded = (term.response.fold(own) for own in (table.at(points), true))
        assert folding_errors(*folded).max() < 2 * 6e-4


def test_a_weak_line_of_free_width_calls_the_model_only_where_it_has_next_to_none(calls):
    xspec()
    fitter = fitter_of(absorbed.spectrum("gaussian of free width", 300))
    model, counts, spent = fitter.inputs.model, fitter.inputs.spectrum.counts, []
    focus = model, model.at(model.values)[:-1]
    tables = fitter.emulation(model).tabulated(300, focus)
    solver = fitter.solver(METHODS["wstat"], model).using(tables)
    for width in (0.04, 0.45, 0.0):
        solver.evaluate(counts, model.starting_at({"line.Sigma": width}).values)
        spent.append(len(calls))
    assert spent == [0, 0, 1]


def test_no_local_table_stands_in_for_the_wings_of_an_absorbed_line():
    xspec()
    fitter = fitter_of(absorbed.spectrum("gaussian of free width", 30))
    model, counts = fitter.inputs.model, fitter.inputs.spectrum.counts
    soft = model.starting_at({"gal.nH": 3, "line.LineE": 0.8, "line.norm": 0.05})
    exact = fitter.solver(METHODS["wstat"], model)
    quick = exact.using(fitter.emulation(model).tabulated(30, (soft, soft.at(soft.values)[:-1])))
    for column, width in ((7.5, 0.083), (30, 0.3)):
        far = soft.starting_at({"gal.nH": column, "line.Sigma": width, "line.norm": 2e4}).values
        ours, true = (solver.evaluate(counts, far)[1][:446] for solver in (quick, exact))
        assert np.abs(ours - true).sum() < 2e-3 * true.sum()


def test_fits_that_leave_the_box_get_a_table_of_their_own(calls):
    xspec()
    fitter = fitter_of(absorbed.spectrum("edge * powerlaw", 4000))
    model, method = fitter.inputs.model, METHODS["wstat"]
    near = fitter.solver(method, model, False, fitter.fit(method))
    far = model.starting_at({"edge.edgeE": 4.0}).values
    fits = far * np.random.default_rng(1).uniform(0.98, 1.02, (50, 5))
    wider = near.using(fitter.emulation(model).widened(near.emulator, fits))
    spent = []
    for solver in (near, wider):
        calls.clear()
        spent.append((solver.evaluate(fitter.inputs.spectrum.counts, far)[0], len(calls)))
    assert spent[0][1] > 0 == spent[1][1] and spent[1][0] == pytest.approx(spent[0][0], rel=1e-3)
