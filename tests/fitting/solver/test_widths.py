"""The search for a feature whose width is free."""

import numpy as np
import pytest
from helpers import fitter_of, xspec

from sherpa_bkgstats.likelihood.methods import METHODS


@pytest.mark.parametrize("bins_off", [-3, -2, 2, 3])
def test_a_line_of_no_width_finds_its_bin(bins_off):
    """It has no slope in its energy, and no scan is made that could find the bin by luck."""
    xspec()
    import absorbed

    source = absorbed.MODELS["gaussian of free width"]()
    line = source.rhs.rhs
    line.LineE, line.Sigma, line.norm = 3.005, 0.0, 0.3
    fitter = fitter_of(absorbed.spectrum(source, 300))
    model, counts = fitter.inputs.model, fitter.inputs.spectrum.counts
    best = fitter.fit(METHODS["wstat"])
    solver = fitter.solver(METHODS["wstat"], model, exact=False)
    solver.rules = solver.rules._replace(fruitful=np.zeros_like(solver.rules.fruitful))
    off = {"line.LineE": best.values["line.LineE"] + 0.01 * bins_off, "line.Sigma": 0.0}
    start = model.starting_at(best.values | off).values
    assert solver.evaluate(counts, start)[0] > best.statistic + 1
    assert solver.fit(counts, start).statistic[0] < best.statistic + 0.05
