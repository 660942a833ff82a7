"""Tables of factors whose logarithm is proportional to one of several shapes."""

import baseline
import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, power_law, quasar, xspec
from hypothesis import given, settings
from hypothesis import strategies as st
from sherpa.models import ArithmeticModel, Parameter

import sherpa_bkgstats as bs
from sherpa_bkgstats.fitting.emulation.folding import ROLE, ROUGH_TABLES, WARP
from sherpa_bkgstats.fitting.emulation.interpolation import PROPORTIONAL
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed
    import models

NOTHING = np.zeros(892)


class Screen(ArithmeticModel):
    """An absorber of free slope and curvature, whose depth is ``column ** power``."""

    def __init__(self, place=0, power=1, dtype=float, leak=0.0):
        self.column = Parameter("screen", "column", 0.5, 0 if power > 0 else 1e-3, 1e4)
        self.slope = Parameter("screen", "slope", 2.5, 2, 3)
        self.bend = Parameter("screen", "bend", 0.05, 0, 0.1)
        self.place, self.power, self.dtype, self.leak = place, power, dtype, leak
        others = [self.slope, self.bend]
        super().__init__("screen", (*others[:place], self.column, *others[place:]))

    def calc(self, p, lo, hi, *args, **kwargs):
        slope, bend = np.delete(p, self.place)
        depth = p[self.place] ** self.power * lo ** (bend * np.log(lo) - slope)
        return (np.exp(-depth) + self.leak * (slope > 2.7)).astype(self.dtype)


def tables_of(session):
    fitter = fitter_of(session)
    return fitter.inputs.model, fitter.solver(METHODS["fixed"], fitter.inputs.model, exact=False)


def depths_in(solver):
    return int((solver.emulator.packed.axes[:, WARP] >= PROPORTIONAL).sum())


@settings(max_examples=12)
@given(st.integers(0, 2), st.sampled_from([1, -1]), st.sampled_from([float, np.float32]))
def test_a_table_with_a_depth_gives_the_models_counts_and_slopes(place, power, dtype):
    model, tables = tables_of(quasar(Screen(place, power, dtype) * power_law()))
    smooth = fitter_of(quasar(Screen(place, power) * power_law())).inputs.model
    assert depths_in(tables) == 1 and not tables.needs_model
    for depth, *others in ([0.01, 2.1, 0.09], [3, 2.9, 0.01], [400, 2.6, 0.04]):
        values = np.r_[np.insert(others, place, depth**power), 1.9, 1.0]
        _, counts, slopes = tables.evaluate(NOTHING, values, jacobian=True)
        true = model.at(values)[:-1]
        assert np.abs(counts[:446] - true).sum() < 1e-3 * true.sum()
        for step in np.diag(1e-5 * values)[:3]:
            change = (smooth.at(values + step) - smooth.at(values - step))[:-1] / 2
            assert np.abs(step @ slopes[:, :446] - change).sum() < 0.03 * np.abs(change).sum()


def test_a_shape_that_is_a_depth_only_near_the_start_is_not_taken_for_one():
    assert depths_in(tables_of(quasar(Screen(leak=1e-3) * power_law()))[1]) == 0


def test_an_absorber_of_free_abundance_is_wholly_emulated():
    xspec()
    session = absorbed.spectrum(models.MODELS["vphabs * pl, free iron"](), 300)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=2, seed=1, progress=False)
    assert not tables_of(session)[1].needs_model and d.route == "emulated"
    loop = baseline.SherpaLoop(session, "wstat", d)
    assert (d["wstat"].statistics < loop.run(2, maxfev=100)[1] + 0.01).all()


@pytest.mark.usefixtures("no_formulas")
def test_an_absorption_line_is_near_enough_to_a_depth_for_a_rough_table():
    """XSPEC averages its transmission over each bin, so that no accurate table may take it so."""
    xspec()
    fitter = fitter_of(absorbed.spectrum(models.absorption_line(), 300))
    model, spectrum = fitter.inputs.model, fitter.inputs.spectrum
    variance = np.r_[model.at(model.values)[:-1] + 0.1, 0.1 / spectrum.scale]
    emulator = fitter.emulation(model).tabulated(300, (model, variance))
    assert ROUGH_TABLES in emulator.packed.forms[:, ROLE] and emulator.true_factors
