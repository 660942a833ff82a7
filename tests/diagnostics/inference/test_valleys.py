"""An interval holds every value that fits well enough, also far from the best fit's valley."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, public, xspec

import sherpa_bkgstats as bs
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed
    import minima
    import profiles

CASES = {
    "beyond a fit that failed": ("cutoffpl", 40, "Chandra ACIS", 1, "wstat", "cut.norm", 100),
    "on another's profile": ("diskbb + powerlaw", 30, "Swift XRT", 21, "joint", "disk.norm", 0.5),
    "across a plateau": ("powerlaw + gaussian", 80, "Swift XRT", 41, "joint", "line.LineE", 6.4),
}


@pytest.mark.parametrize("case", CASES)
def test_an_interval_holds_a_far_value_that_brute_force_accepts(case, no_simulations):
    source, counts, response, seed, method, name, value = CASES[case]
    xspec()
    public("swift_xrt/interval0pc.pi")
    session = absorbed.spectrum(source, counts, response, seed)
    m, fitter = bs.measure(session=session, method=method, seed=1), fitter_of(session)
    model, rng = fitter.inputs.model, np.random.default_rng(1)
    held = fitter.solver(METHODS[method], model, False, m.fit).of(profiles.held(model, name, value))
    lowest = minima.lowest_descent(held, fitter.inputs.spectrum.counts, m.fit.point, 200, rng)[0]
    assert lowest - m.fit.statistic < no_simulations**2
    assert m[name].low < value < m[name].high
