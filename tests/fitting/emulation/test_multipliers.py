"""A factor that only multiplies, as a cross-normalisation constant does, costs next to nothing."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, sherpas_wstat, xspec

from sherpa_bkgstats.fitting.decomposition.decomposition import ACCURACY
from sherpa_bkgstats.fitting.emulation.folding import BOXED
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed

WSTAT, FIXED, TWICE = METHODS["wstat"], METHODS["fixed"], ["Chandra ACIS"] * 2


def test_tables_serve_where_the_first_data_set_has_no_source():
    """The constant then runs far beyond its grid, and errors by the true model take minutes."""
    xspec()
    session = absorbed.observations("cutoffpl", 200, TWICE)
    session.get_data(1).counts *= 0
    fitter = fitter_of(session)
    fit = fitter.fit(WSTAT)
    solver = fitter.solver(WSTAT, fitter.inputs.model, exact=False, around=fit)
    assert fit.values["c2.factor"] > solver.emulator.grids[-1].values[-1]
    assert not solver.needs_model
    found = solver.evaluate(fitter.inputs.spectrum.counts, fit.point)[0]
    assert found == pytest.approx(sherpas_wstat(session, fit), abs=0.02)


@pytest.mark.parametrize("factor", [0.0, 1.0, 30.0])
def test_few_energies_serve_at_any_value_of_a_constant(factor):
    """So faint a data set leaves its constant free to be zero, where a spectrum has no shape."""
    xspec()
    fitter = fitter_of(absorbed.observations("powerlaw", 16, TWICE))
    model, counts = fitter.inputs.model, fitter.inputs.spectrum.counts
    emulation, focus = fitter.emulation(model), (model, np.tile(model.at(model.values)[:-1], 2))
    emulator = emulation.tabulated(16, focus)
    point = np.r_[model.values[:-1], factor]
    values = dict(zip(model.names, point[:, None], strict=True))
    for forms in emulation._plans[emulator].forms.values():
        assert forms[0].role == BOXED and forms[0].serves(values)
    found = fitter.solver(FIXED, model).using(emulator).evaluate(counts, point)[1]
    true = fitter.solver(FIXED, model).using(emulation.exact).evaluate(counts, point)[1]
    assert np.abs(found - true).sum() < ACCURACY * np.sqrt(true.sum())
