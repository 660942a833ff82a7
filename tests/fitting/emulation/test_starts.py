"""Components, grids and tables do not depend on where an earlier fit has left the parameters."""

import pytest
from helpers import HAS_XSPEC, fitter_of, xspec

from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed


def started(model, counts=100, **values):
    """Return the fitter of a draw of a model, whose parameters then get other values."""
    session = absorbed.spectrum(model, counts, seed=2)
    for par in session.get_source().get_thawed_pars():
        par.val = values.get(par.name, par.val)
    return fitter_of(session)


def tables_of(fitter):
    return fitter.solver(METHODS["wstat"], fitter.inputs.model, exact=False).emulator


@pytest.mark.parametrize(("slope", "cut"), [(1.0, 15.0), (1.8, 0.2)])
def test_a_cut_off_has_an_accurate_table_from_any_start(slope, cut):
    xspec()
    assert not tables_of(started("cutoffpl", PhoIndex=slope, HighECut=cut)).true_factors
