"""Tables of factors with many shapes, with kinks, or that are only rough."""

from dataclasses import replace

import baseline
import cases
import numpy as np
import pytest
from astropy.io import fits
from helpers import HAS_XSPEC, fitter_of, power_law, quasar, xspec
from hypothesis import given
from hypothesis import strategies as st
from sherpa.models import ArithmeticModel, Parameter, PowLaw1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.fitting.decomposition.grids import sample_grids
from sherpa_bkgstats.fitting.emulation import interpolation, planning
from sherpa_bkgstats.fitting.emulation.folding import KIND, LINEAR_TABLE, ROLE, ROUGH_TABLES, WARP
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed

WSTAT = METHODS["wstat"]


def table_model(counts):
    xspec()
    if not (path := absorbed.XSPEC_DATA / "xspec-tablemodel-RCS.mod").exists():
        pytest.skip("The table model's file is absent.")
    return absorbed.spectrum("table", counts), path


def test_a_table_model_gets_the_knots_of_its_file():
    session, path = table_model(4000)
    fitter, parameters = fitter_of(session), fits.getdata(path, "PARAMETERS")
    solver = fitter.solver(WSTAT, fitter.inputs.model, exact=False)
    on_file = np.concatenate([row["VALUE"][: row["NUMBVALS"]] for row in parameters])
    assert not solver.needs_model
    np.testing.assert_allclose(solver.emulator.packed.knots[:-2], on_file, atol=1e-3)


def broken_power_law():
    xspec()
    return absorbed.spectrum("bknpower", 300)


@pytest.mark.parametrize(
    "make", [broken_power_law, lambda: table_model(300)[0], lambda: cases.curved(4)]
)
def test_tables_in_many_shapes_give_the_models_counts_and_slopes(make):
    fitter, nothing = fitter_of(make()), np.zeros(892)
    model = fitter.inputs.model
    tables, exact = (fitter.solver(METHODS["fixed"], model, exact) for exact in (False, True))
    assert not tables.needs_model
    grids = {j: grid.values for j, grid in enumerate(tables.emulator.grids) if grid}
    # Points near the model's own keep the counts within reach of single precision.
    for point in sample_grids(list(grids.values()), 12):
        values = model.values.copy()
        values[list(grids)] += 0.13 * (point - values[list(grids)])
        (_, counts, slopes), (_, true, true_slopes) = (
            solver.evaluate(nothing, values, jacobian=True) for solver in (tables, exact)
        )
        assert np.abs(counts - true).sum() < 1e-3 * true.sum()
        errors = np.abs(slopes - true_slopes).sum(axis=1)
        assert (errors < 0.03 * np.abs(true_slopes).sum(axis=1)).all()


def test_an_edge_at_bin_centres_is_a_staircase():
    fitter = fitter_of(quasar(cases.SharpEdge() * power_law()))
    assert fitter.emulation(fitter.inputs.model).exact.grids[0].staircase


def test_a_table_models_kink_is_no_staircase():
    """The temperature starts just beside one of the table's knots."""
    fitter = fitter_of(table_model(300)[0])
    model = fitter.inputs.model
    assert not fitter.emulation(model).exact.grids[model.index("rcs.t")].staircase


def band_fits(exact):
    xspec()
    fitter = fitter_of(absorbed.spectrum("Band", 300))
    model, spectrum = fitter.inputs.model, fitter.inputs.spectrum
    mean = np.r_[model.at(model.values)[:-1] + 0.1, 0.1 / spectrum.scale]
    counts = np.random.default_rng(1).poisson(mean, (12, mean.size))
    return (
        fitter.solver(WSTAT, model, exact, None if exact else fitter.fit(WSTAT)),
        counts,
        model.values,
    )


@pytest.mark.usefixtures("no_formulas")
def test_a_rough_table_spares_the_model_most_calls_of_a_search(calls):
    spent = {}
    for exact in (True, False):
        solver, counts, start = band_fits(exact)
        calls.clear()
        solver.searching(None).fit(counts, start)
        descents = len(calls)
        solver.fit(counts, start)
        spent[exact] = len(calls) - 2 * descents
    assert 0 < spent[False] < spent[True] / 2


@pytest.mark.usefixtures("no_formulas")
def test_fits_end_on_the_true_model_and_no_higher_however_wrong_a_rough_table_is(monkeypatch):
    exact, counts, start = band_fits(exact=True)
    tabulate = planning.tabulate

    def shuffled(*arguments, strict=False):
        if strict:
            return None
        table = tabulate(*arguments)
        assert table.rough
        return replace(table, entries=np.random.default_rng(1).permutation(table.entries))

    monkeypatch.setattr(planning, "tabulate", shuffled)
    found = band_fits(exact=False)[0].fit(counts, start)
    assert (found.statistic <= exact.searching(None).fit(counts, start).statistic + 1e-6).all()
    true = [exact.evaluate(*fit)[0] for fit in zip(counts, found.values, strict=True)]
    np.testing.assert_allclose(found.statistic, true, rtol=1e-7)


@pytest.mark.usefixtures("no_formulas")
def test_a_thorough_search_trusts_no_rough_table():
    (exact, counts, start), led = band_fits(exact=True), band_fits(exact=False)[0]
    own, true = (s.searching(range(4), thorough=True).fit(counts[:4], start) for s in (led, exact))
    assert ROUGH_TABLES in led.emulator.packed.forms[:, ROLE]
    np.testing.assert_allclose(own.values, true.values, rtol=1e-9)


@pytest.mark.usefixtures("no_formulas")
def test_a_rough_table_leads_a_search_for_a_slope_but_not_for_a_line():
    xspec()
    fitter = fitter_of(absorbed.spectrum("gaussian of free width", 300))
    model = fitter.inputs.model
    solver = fitter.solver(WSTAT, model, exact=False)
    for name, led in (("pl.PhoIndex", True), ("line.Sigma", True), ("line.LineE", False)):
        assert solver.searching([model.index(name)]).rules.rough_tables == led


def test_a_descent_that_a_rough_table_leads_astray_ends_on_the_true_model():
    """Beyond the band a cut-off's table is far off, and its statistic there falls without end."""
    xspec()
    cut = absorbed.part("highecut", "cut", cutoffE=3, foldE=4)
    model = absorbed.USUAL_MODELS["powerlaw"]()
    session = absorbed.spectrum(model.lhs * cut * model.rhs, 300)
    truth = absorbed.true_values(session)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=40, seed=1, truth=truth)
    worst = int(d["wstat"].statistics.argmax())
    fitter = fitter_of(session)
    at_truth = fitter.solver(WSTAT, fitter.inputs.model).evaluate(
        np.r_[d.counts(worst)], fitter.inputs.model.values
    )
    assert d["wstat"].statistics[worst] < at_truth[0]


class Holed(cases.CurvedPowerLaw):
    """It fails in a corner of its range, as compST does."""

    def calc(self, p, *args, **kwargs):
        return super().calc(p, *args, **kwargs) * (np.nan if p[1] > 6 and p[2] > 2 else 1.0)


def test_a_table_with_holes_leads_the_search():
    options = {"methods": ["wstat"], "nsim": 20, "seed": 1}
    fitter = fitter_of(session := quasar(Holed(nbends=1)))
    emulator = fitter.solver(WSTAT, fitter.inputs.model, False, fitter.fit(WSTAT)).emulator
    assert ROUGH_TABLES in emulator.packed.forms[:, ROLE]
    holed, whole = (bs.diagnose(session=s, **options) for s in (session, cases.curved(2)))
    np.testing.assert_allclose(holed["wstat"].statistics, whole["wstat"].statistics, atol=0.03)


class Reflected(ArithmeticModel):
    """A power law and a hump, whose strength may saturate a little as an abundance does."""

    def __init__(self, saturation=0.0):
        self.slope = Parameter("reflected", "slope", 1.9, -1, 5)
        self.strength = Parameter("reflected", "strength", 1, 0, 1e6)
        self.norm = Parameter("reflected", "norm", 2e-4, 0)
        self.saturation = saturation
        super().__init__("reflected", (self.slope, self.strength, self.norm))

    def calc(self, p, lo, hi, *args, **kwargs):
        strength = p[1] * (1 - self.saturation * p[1] / (1 + p[1]))
        return p[2] * (hi - lo) * lo ** -p[0] * (1 + strength * (lo / 7) ** (1.5 + p[0] / 4))


@pytest.mark.parametrize(("saturation", "nterms"), [(0, 2), (1e-3, 1)])
def test_a_factor_that_is_straight_in_a_shape_is_two_spectra(saturation, nterms):
    fitter = fitter_of(session := quasar(Reflected(saturation)))
    model = fitter.inputs.model
    (component,) = fitter.emulation(model).components
    assert len(component.terms) == nterms and component.amplitude.name == "reflected.norm"
    tables = fitter.solver(METHODS["fixed"], model, exact=False)
    for values in np.array([[1.3, 0, 1], [2.6, 0.04, 1], [0.2, 17, 1], [4.1, 6e5, 1]]):
        assert fitter.emulation(model).holds(model, values)
        counts = tables.evaluate(np.zeros(892), values)[1][:446]
        np.testing.assert_allclose(counts, model.at(values)[:-1], rtol=3e-3)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=5, seed=1)
    assert (d["wstat"].statistics < baseline.SherpaLoop(session, "wstat", d).run(5)[1] + 0.01).all()


def test_the_weights_of_a_mixture_are_exact_up_to_its_limit():
    """Over most of the range their logarithms would serve as well, but not where one vanishes."""
    session = quasar(Reflected())
    cases.redraw(session)
    fitter = fitter_of(session)
    model = fitter.inputs.model
    tables = fitter.solver(METHODS["fixed"], model, exact=False)
    for strength in (9.7e5, 9.9e5):
        values = np.array([4.1, strength, 1])
        counts = tables.evaluate(np.zeros(892), values)[1][:446]
        assert counts.sum() == pytest.approx(model.at(values)[:-1].sum(), rel=1e-3, abs=0)


class Plasma(ArithmeticModel):
    """A continuum and a line for each of five abundances, in which it is linear as vapec is."""

    def __init__(self):
        self.kt = Parameter("plasma", "kt", 1.5, 0.3, 20)
        self.metals = [Parameter("plasma", f"metal{k}", 1, 0, 1000) for k in range(5)]
        self.norm = Parameter("plasma", "norm", 4e-4, 0)
        super().__init__("plasma", (self.kt, *self.metals, self.norm))

    def calc(self, p, lo, hi, *args, **kwargs):
        centres = np.array([0.7, 1.0, 1.4, 1.9, 2.5])[:, None]
        lines = np.exp(-(((lo - centres) / 0.05) ** 2) - np.log(p[0] / centres) ** 2)
        return p[-1] * (hi - lo) * (np.exp(-lo / p[0]) / lo + np.array(p[1:-1]) @ lines)


def test_a_plasma_with_many_free_abundances_has_a_table_for_each():
    session = quasar(cases.Absorption() * Plasma())
    cases.redraw(session)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=8, seed=1)
    assert d.route == "emulated"
    loop = baseline.SherpaLoop(session, "wstat", d)
    np.testing.assert_allclose(d["wstat"].statistics, loop.statistics_at(d["wstat"], 8), atol=0.05)
    assert (d["wstat"].statistics < loop.run(8)[1] + 0.05).all()


class Scattered(ArithmeticModel):
    """Two spectra in the ratio 10^log_a, as in bmc. A tilt makes that ratio follow the slope."""

    def __init__(self, tilt=0.0, log_a=0.0):
        self.slope = Parameter("scattered", "slope", 1.9, 0, 5)
        self.log_a = Parameter("scattered", "log_a", log_a, -8, 8)
        self.norm = Parameter("scattered", "norm", 2e-4, 0)
        self.tilt = tilt
        super().__init__("scattered", (self.slope, self.log_a, self.norm))

    def calc(self, p, lo, hi, *args, **kwargs):
        ratio = 10 ** (p[1] * (1 + self.tilt * p[0]))
        return p[2] * (hi - lo) * (np.exp(-p[0] * lo) + ratio * lo ** -p[0]) / (1 + ratio)


@pytest.mark.parametrize(("tilt", "start", "nterms"), [(0, 0, 2), (0, -8, 2), (1e-3, 0, 1)])
def test_a_factor_that_mixes_two_spectra_by_log_odds_is_those_two(tilt, start, nterms):
    fitter = fitter_of(quasar(Scattered(tilt, start)))
    model = fitter.inputs.model
    (component,) = fitter.emulation(model).components
    assert len(component.terms) == nterms
    tables = fitter.solver(METHODS["fixed"], model, exact=False)
    for values in np.array([[1.3, -8, 1], [2.6, -4.3, 1], [0.2, 0.7, 1], [4.1, 8, 1]]):
        assert fitter.emulation(model).holds(model, values)
        counts = tables.evaluate(np.zeros(892), values)[1][:446]
        np.testing.assert_allclose(counts, model.at(values)[:-1], rtol=3e-3)


def test_bmc_is_a_black_body_and_its_tail():
    xspec()
    import absorbed
    import models

    fitter = fitter_of(absorbed.spectrum(models.MODELS["bmc"](), 300))
    emulation = fitter.emulation(model := fitter.inputs.model)
    assert len(emulation.components[0].terms) == 2
    for values in np.array([[0.2, 0.1, 2.6, -8, 1], [5, 0.06, 1, -5.7, 1], [0, 9, 0.01, 8, 1]]):
        assert emulation.holds(model, values)


class HoledSlope(PowLaw1D):
    """It fails within a short range, as pexrav does."""

    def calc(self, p, *args, **kwargs):
        return super().calc(p, *args, **kwargs) * (np.nan if 5.1 < p[0] < 6.6 else 1.0)


def test_a_table_in_one_shape_serves_beside_its_holes():
    options = {"methods": ["wstat"], "nsim": 20, "seed": 1}
    holed, whole = (bs.diagnose(session=quasar(m), **options) for m in (HoledSlope(), power_law()))
    assert holed.route == "emulated"
    np.testing.assert_allclose(holed["wstat"].statistics, whole["wstat"].statistics, atol=0.01)


def test_a_plasma_of_free_abundance_is_tabulated_in_its_values():
    """Its logarithms, which suit the temperature, would need too many knots in the abundance."""
    xspec(data=True)
    session = absorbed.spectrum("mekal", 30)
    session.get_source().rhs.Abundanc.thaw()
    fitter = fitter_of(session)
    model = fitter.inputs.model
    tables = fitter.solver(METHODS["fixed"], model, exact=False)
    assert not tables.needs_model and LINEAR_TABLE in tables.emulator.packed.factors[:-1, KIND]
    for values in np.array([[0.1, 0.43, 0.02, 1], [1, 2.7, 0.6, 1], [0, 14, 7, 1]]):
        counts, true = tables.evaluate(np.zeros(892), values)[1][:446], model.at(values)[:-1]
        assert np.abs(counts - true).sum() < 3e-3 * true.sum()


@given(st.floats(1e-3, 1e3), st.sampled_from(range(interpolation.STRAIGHT)))
def test_each_warp_has_the_slope_that_it_states(x, warp):
    below, above = (interpolation.warped(x * (1 + step), warp)[0] for step in (-1e-5, 1e-5))
    slope = interpolation.warped(x, warp)[1]
    assert (above - below) / (2e-5 * x) == pytest.approx(slope, rel=1e-8, abs=0)


def test_a_disks_temperature_takes_the_thermal_warp():
    xspec()
    fitter = fitter_of(absorbed.spectrum("diskbb + powerlaw", 300))
    packed = fitter.solver(WSTAT, fitter.inputs.model, exact=False).emulator.packed
    assert interpolation.THERMAL in packed.axes[:, WARP]
