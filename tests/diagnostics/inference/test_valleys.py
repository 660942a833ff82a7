"""An interval holds every value that fits well enough, also far from the best fit's valley."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, public, xspec

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.inference.construction import Construction
from sherpa_bkgstats.diagnostics.inference.curves import THOROUGH
from sherpa_bkgstats.diagnostics.inference.thresholds import Threshold
from sherpa_bkgstats.diagnostics.replicates.running import Run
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


@pytest.mark.parametrize(
    ("source", "seed", "name", "height"),
    [("Band", 101, "band.norm", 2.0), ("pcfabs * powerlaw", 201, "pl.norm", 1.645)],
)
@pytest.mark.usefixtures("no_formulas")  # With its formula, the quick fits of Band miss nothing.
def test_a_lower_valley_is_followed_with_tables(xs, monkeypatch, source, seed, name, height):
    """The tables are not to blame for it, and the true model would only search more slowly."""
    fitter = fitter_of(absorbed.spectrum(source, 50, seed=seed))
    construction = Construction(fitter.inputs, METHODS["joint"], 0.9, Run(20, 1))
    monkeypatch.setattr(construction.calibrator, "threshold", lambda *_: Threshold(height, 0.1))
    monkeypatch.setattr(construction.fitter, "may_hide_minima", lambda *_: False)
    high, curve = construction.ends(name)[1], construction.curves[name]
    assert curve.care == THOROUGH
    assert high.open or curve._searched(high.point) is high.point
