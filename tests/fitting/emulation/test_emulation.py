"""Components, tables and the compiled fold, against the model itself."""

import gc
import math
from unittest import mock

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, power_law, quasar, xspec
from hypothesis import given
from hypothesis import strategies as st
from sherpa.models import Const1D, Gauss1D, Scale1D

import sherpa_bkgstats as bs
from sherpa_bkgstats import vectors
from sherpa_bkgstats.compiled import kernel
from sherpa_bkgstats.diagnostics.replicates.draws import Sampler
from sherpa_bkgstats.fitting.decomposition.absorption import Absorption
from sherpa_bkgstats.fitting.decomposition.decomposition import ACCURACY
from sherpa_bkgstats.fitting.emulation import planning
from sherpa_bkgstats.fitting.emulation.folding import ROLE, ROUGH
from sherpa_bkgstats.fitting.model import Factor
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed


@kernel
def written_out(x, values):
    first, second = vectors.load(values, 0), vectors.load(values, vectors.LANES)
    vectors.store(values, 0, vectors.exp(first))
    vectors.store(values, vectors.LANES, 2.0 * second - vectors.repeated(values, 9))
    return vectors.exp(x), vectors.log(abs(x)), vectors.lane_sum(first * second)


@given(st.floats(-700, 700).filter(lambda x: abs(x) > 1e-300), st.integers(1, 32))
def test_vector_arithmetic_is_the_librarys(x, seed):
    first, second = np.random.default_rng(seed).normal(size=(2, vectors.LANES))
    first[0] = -1e9
    values = np.r_[first, second]
    power, logarithm, dot = written_out(x, values)
    assert power == pytest.approx(math.exp(x), rel=1e-15, abs=0)
    assert logarithm == pytest.approx(math.log(abs(x)), rel=1e-15, abs=0)
    assert dot == pytest.approx(first @ second, rel=1e-13)
    expected = np.r_[np.exp(first), 2 * second - second[1]]
    np.testing.assert_allclose(values, expected, rtol=1e-15)


@kernel
def transpose(square):
    a, b, c = vectors.load(square, 0), vectors.load(square, 8), vectors.load(square, 16)
    d, e, f = vectors.load(square, 24), vectors.load(square, 32), vectors.load(square, 40)
    g, h = vectors.load(square, 48), vectors.load(square, 56)
    for k, column in enumerate(vectors.transposed((a, b, c, d, e, f, g, h))):
        vectors.store(square, 8 * k, column)


def test_a_square_of_vectors_is_transposed():
    square = np.arange(64.0)
    transpose(square)
    np.testing.assert_array_equal(square.reshape(8, 8).T.ravel(), np.arange(64))


def line():
    model = Gauss1D("line")
    model.pos, model.fwhm, model.ampl = 3, 0.3, 2e-6
    return model


def linked():
    first, second = power_law(), power_law(0.5, name="hard")
    second.ampl = 0.1 * first.ampl
    return first + second


def logarithmic():
    model, exponent = power_law(), Const1D("x")
    exponent.c0 = -9
    model.ampl = np.exp(exponent.c0)
    return model


@pytest.mark.parametrize(
    ("make", "amplitudes"),
    [
        (lambda: power_law() - line(), {"pl.ampl": None, "line.ampl": None}),
        (lambda: Scale1D("k") * (power_law() + line()), {"pl.ampl": None, "line.ampl": None}),
        (lambda: (power_law() + line()) / 2, {"pl.ampl": None, "line.ampl": None}),
        (linked, {"pl.ampl": None}),
        (logarithmic, {"x.c0": math.e}),
        (lambda: power_law(1, 1e-2) ** 2, {}),
    ],
)
def test_components_add_up_to_sherpas_model(make, amplitudes):
    session = quasar(make())
    fitter = fitter_of(session)
    model = fitter.inputs.model
    found = fitter.emulation(model).exact.amplitudes.values()
    assert {amplitude.name: amplitude.base for amplitude in found} == amplitudes
    values = model.values * np.random.default_rng(1).uniform(0.9, 1.1, model.values.size)
    fitted = fitter.solver(METHODS["fixed"], model).evaluate(np.zeros(892), values)[1]
    session.get_source().thawedpars = values
    sherpas = session.get_data().eval_model_to_fit(session.get_model())
    np.testing.assert_allclose(fitted[:446], sherpas, rtol=1e-9)


@pytest.mark.parametrize(
    "name", ["powerlaw", "zphabs * zpowerlw", "cutoffpl", "powerlaw + gaussian"]
)
def test_tables_keep_their_accuracy_near_and_far(name):
    xspec()
    fitter, method = fitter_of(absorbed.spectrum(name, 1000)), METHODS["fixed"]
    model, nothing = fitter.inputs.model, np.zeros(892)
    quick = fitter.solver(method, model, False, fitter.fit(method))
    factors = [f for c in fitter.emulation(model).components for t in c.terms for f in t.factors]
    assert not quick.needs_model and any(isinstance(factor, Absorption) for factor in factors)
    assert quick.emulator.packed.forms[0, 1] <= 32
    rng = np.random.default_rng(1)
    for reach in np.geomspace(0.01, 1, 12):
        values = np.clip(
            model.values * np.exp(reach * rng.normal(size=model.values.size)),
            model.lower,
            model.upper,
        )
        _, fitted, slopes = quick.evaluate(nothing, values, jacobian=True)
        true = model.at(values)[:-1]
        errors = (fitted[:446] - true) / np.sqrt(true + 1e-3 * true.mean())
        assert np.linalg.norm(errors) * (1000 / true.sum()) ** 0.5 < 2 * ACCURACY
        exact = fitter.solver(method, model).evaluate(nothing, values, jacobian=True)[2]
        assert (np.abs(slopes - exact).sum(axis=1) < 0.03 * np.abs(exact).sum(axis=1)).all()


def test_a_cut_off_is_tabulated_in_its_reciprocal():
    xspec()
    fitter = fitter_of(absorbed.spectrum("cutoffpl", 4000))
    packed = fitter.solver(METHODS["fixed"], fitter.inputs.model, exact=False).emulator.packed
    assert packed.knots.size < 40


def faint_replicates(name):
    """Return a fitter, an emulator around its model, and wstat's solver and replicates."""
    xspec()
    fitter = fitter_of(absorbed.spectrum(name, 30))
    model, spectrum = fitter.inputs.model, fitter.inputs.spectrum
    level = np.full(spectrum.nbins, 3 / spectrum.nbins)
    mean = np.r_[model.at(model.values)[:-1] + level, level / spectrum.scale]
    emulator = fitter.emulation(model).tabulated(33, (model, mean))
    solver = fitter.inputs.automatic.solver(METHODS["wstat"], model, emulator, 33)
    return fitter, emulator, solver, Sampler(spectrum, mean, 1).batch(0)[:100]


@pytest.mark.parametrize("name", ["powerlaw", "zphabs * zpowerlw"])
def test_a_search_led_by_rough_forms_ends_at_true_minima(name):
    fitter, emulator, solver, counts = faint_replicates(name)
    model = fitter.inputs.model
    found = solver.fit(counts, model.values)
    low, high = emulator.packed.boxes[:2].T
    strays = ((found.values[:, :2] < low) | (found.values[:, :2] > high)).any(axis=1)
    assert ROUGH in emulator.packed.forms[:, ROLE] and strays.sum() > 20
    whole = solver.using(fitter.emulation(model).tabulated(33, accuracy=ACCURACY / 20))
    onward = whole.searching(None).fit(counts, found.values)
    assert np.percentile(np.abs(onward.statistic - found.statistic)[strays], 80) < 5e-4


def test_fits_that_stray_get_a_box_that_changes_none_of_them():
    fitter, emulator, solver, counts = faint_replicates("powerlaw")
    model = fitter.inputs.model
    found, emulation = solver.fit(counts, model.values), fitter.emulation(model)
    assert emulation.widened(emulator, np.tile(model.values, (9, 1))) is emulator
    wider = emulation.widened(emulator, found.values)
    assert len(wider.packed.forms) == len(emulator.packed.forms) + 1
    again = solver.using(wider).searching(None).fit(counts, found.values)
    np.testing.assert_allclose(again.statistic, found.statistic, atol=0.05)


def test_a_box_for_strays_serves_all_later_fits():
    fitter, emulator, solver, counts = faint_replicates("powerlaw")
    model = fitter.inputs.model
    found, emulation = solver.fit(counts, model.values), fitter.emulation(model)
    wider = emulation.widened(emulator, found.values)
    assert emulation.latest(emulator) is wider is not emulator
    assert emulation.tabulated(33, (model, counts.mean(axis=0))) is wider


def test_a_box_that_failed_is_not_tried_again_but_a_smaller_one_is():
    fitter, emulator, solver, counts = faint_replicates("powerlaw")
    model = fitter.inputs.model
    values, emulation = solver.fit(counts, model.values).values, fitter.emulation(model)
    steepest = values[np.argsort(values[:, 1])[-10:]]
    with mock.patch.object(planning, "boxed_form", return_value=None) as attempt:
        for points, attempts in ((values, 1), (values[1:], 1), (steepest, 2)):
            assert emulation.widened(emulator, points) is emulator
            assert attempt.call_count == attempts


def test_emulators_share_their_tables_on_all_energies():
    fitter, emulator, solver, counts = faint_replicates("powerlaw")
    model = fitter.inputs.model
    wider = fitter.emulation(model).widened(emulator, solver.fit(counts, model.values).values)
    assert wider is not emulator and wider.packed.entries is emulator.packed.entries
    assert wider.packed.reduced.size > emulator.packed.reduced.size


def test_a_commands_tables_and_factors_are_freed_when_it_ends():
    """What refers to itself waits for a full collection, and piles up in a loop over sources."""
    session = quasar(power_law())
    gc.collect()
    gc.disable()
    try:
        before = {id(own) for own in gc.get_objects() if isinstance(own, Factor | planning.Planner)}
        bs.diagnose(session=session, methods=["wstat"], nsim=4, workers=1)
        after = {id(own) for own in gc.get_objects() if isinstance(own, Factor | planning.Planner)}
    finally:
        gc.enable()
    assert after <= before
