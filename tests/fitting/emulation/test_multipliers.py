"""A factor that only multiplies, as a cross-normalisation constant does, costs next to nothing."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, xspec

from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed

WSTAT, TWICE = METHODS["wstat"], ["Chandra ACIS"] * 2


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
    session.set_stat("wstat")
    session.get_source(2).thawedpars = [
        fit.values[p.fullname] for p in session.get_source(2).get_thawed_pars()
    ]
    found = solver.evaluate(fitter.inputs.spectrum.counts, fit.point)[0]
    assert found == pytest.approx(session.calc_stat(), abs=0.02)
