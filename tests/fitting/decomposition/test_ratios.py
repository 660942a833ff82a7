"""A sum under cflux, or times a constant, is the plain sum, so the two must fit alike."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, public, xspec
from hypothesis import given
from hypothesis import strategies as st
from sherpa.models import Const1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.observed.fitter import ObservedFitter
from sherpa_bkgstats.fitting.decomposition.components import find_components
from sherpa_bkgstats.fitting.decomposition.ratios import RescaledSum
from sherpa_bkgstats.fitting.solver.solver import AGREEMENT
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.plugin.convert.reading import read_inputs

if HAS_XSPEC:
    import absorbed
    from absorbed import gal, part, pl
    from baseline import SherpaLoop

JOINT = METHODS["joint"]


def disk():
    return part("diskbb", "disk", Tin=0.4, norm=1e4)


def plain(counts, seed):
    xspec()
    return absorbed.spectrum(gal() * (disk() + pl()), counts, seed=seed)


def rescaled(counts, seed):
    """Return the same counts, with cflux around the sum and one norm frozen."""
    session = plain(counts, seed)
    session.set_source(gal() * part("cflux", "c", Emax=7)(disk() + pl(frozen=("norm",))))
    return session


def multiplied(counts, seed):
    session = plain(counts, seed)
    session.set_source(part("constant", "k") * gal() * (disk() + pl(frozen=("norm",))))
    return session


def linked(counts, seed):
    session, cool, hard, ratio = plain(counts, seed), disk(), pl(), Const1D("ratio")
    ratio.c0.set(1e4, min=0)
    cool.norm = ratio.c0 * hard.norm
    session.set_source(gal() * (cool + hard))
    return session


@pytest.mark.parametrize("written", [rescaled, multiplied, linked])
@pytest.mark.parametrize("seed", [1, 2, 3, 4])
def test_a_faint_fit_and_its_errors_are_the_plain_sums(written, seed):
    ours, theirs = (fitter_of(make(40, seed)).fit(JOINT, errors=True) for make in (written, plain))
    assert ours.statistic == pytest.approx(theirs.statistic, abs=AGREEMENT)
    # Each end of each error is found to 3%.
    for name in ("gal.nH", "disk.Tin", "pl.PhoIndex"):
        assert ours.errors[name] == pytest.approx(theirs.errors[name], rel=0.06, nan_ok=True)
    assert ours.flux_error == pytest.approx(theirs.flux_error, rel=0.06, abs=0)


@pytest.mark.parametrize("factor", [0.5, 30.0])
def test_a_held_level_is_a_held_flux_of_the_plain_sum(factor):
    fitter, session = fitter_of(rescaled(60, 1)), plain(60, 1)
    model, fit = fitter.inputs.model, fitter.fit(JOINT)
    level = fit.values["c.lg10Flux"] + np.log10(factor)
    ours = fitter.fit(JOINT, model.held(model.index("c.lg10Flux"), level), near=fit)
    fluxes = {"bare": bs.Flux(0.5, 7, session.get_source().rhs)}
    other = ObservedFitter(read_inputs(None, (), session, {}, fluxes=fluxes).with_flux("bare"))
    held = replace(other.inputs.model, flux=10**level)
    theirs = other.fit(JOINT, held, near=other.fit(JOINT))
    assert ours.values["c.lg10Flux"] == level
    assert ours.statistic == pytest.approx(theirs.statistic, abs=AGREEMENT)
    assert ours.flux == pytest.approx(model.at(ours.point[:5])[-1], rel=1e-4, abs=0)


@pytest.mark.parametrize("ratio", [0.0, 10.0, 1e6, 1e12])
def test_a_held_ratio_is_a_frozen_one(ratio):
    session = rescaled(60, 1)
    fitter = fitter_of(session)
    model = fitter.inputs.model
    ours = fitter.fit(JOINT, model.held(model.index("disk.norm"), ratio))
    session.get_source().rhs.model.lhs.norm.set(ratio, frozen=True)
    assert ours.values["disk.norm"] == ratio
    assert ours.statistic == pytest.approx(fitter_of(session).fit(JOINT).statistic, abs=AGREEMENT)


@pytest.mark.parametrize("ratio", [1e3, 1e20, 9e23])
def test_so_it_is_beside_another_ratio_and_with_no_frozen_part_to_be_seen(ratio):
    session, cool = plain(300, 1), disk()
    faint = part("gaussian", "line", ("LineE", "Sigma", "norm"), LineE=0.6, norm=1e-3)
    hard = pl()
    session.set_source(gal() * part("cflux", "c", Emax=7)(cool + hard + faint))
    fitter = fitter_of(session)
    model = fitter.inputs.model
    ours = fitter.fit(JOINT, model.held(model.index("pl.norm"), ratio))
    assert ours.flux == pytest.approx(model.at(ours.point[:6])[-1], rel=1e-4, abs=0)
    hard.norm.set(ratio, frozen=True)
    assert ours.statistic == pytest.approx(fitter_of(session).fit(JOINT).statistic, abs=AGREEMENT)


def test_replicates_have_sherpas_statistic_even_with_a_ratio_at_its_limit():
    session = rescaled(40, 3)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=60, seed=1, workers=2)
    ratios = d["wstat"].samples["disk.norm"]
    assert (ratios == 1e24).any() and (ratios < 1e24).any() and "exact" not in d.route
    theirs = SherpaLoop(session, "wstat", d).statistics_at(d["wstat"], d.nsim)
    np.testing.assert_allclose(d["wstat"].statistics, theirs, atol=AGREEMENT)


def test_a_ratio_at_its_limit_has_the_lower_end_of_its_profile():
    session = rescaled(300, 1)
    session.get_data().counts = absorbed.spectrum(gal() * disk(), 300).get_data().counts
    session.get_data().counts[200:] = 0  # above 3 keV, so that no power law is wanted
    power_law = session.get_source().rhs.model.rhs
    power_law.PhoIndex.freeze()
    m = bs.measure(session=session, seed=1, nsim=20)
    own = m["disk.norm"]
    assert own.value == 1e24 and own.limit == "lower"
    session.get_source().rhs.model.lhs.norm.set(own.low, frozen=True)
    rise = fitter_of(session).fit(JOINT).statistic - m.fit.statistic
    assert rise == pytest.approx(np.interp(own.low, *own.thresholds.T[:2]), abs=AGREEMENT)


def test_a_ratio_stops_at_an_upper_limit_of_the_users():
    session = rescaled(4000, 1)  # Its true ratio is 1e4.
    norm = session.get_source().rhs.model.lhs.norm
    norm.set(1, max=3e3)
    fitter = fitter_of(session)
    ours = fitter.fit(JOINT)
    assert fitter.emulation(fitter.inputs.model).exact.sums
    session.get_source().thawedpars = list(ours.values.values())
    bs.set_bkg_method("joint", session=session)
    session.fit()
    assert ours.values["disk.norm"] == norm.max
    assert ours.statistic == pytest.approx(session.get_fit_results().statval, abs=AGREEMENT)


@pytest.mark.parametrize("rescale", ["cflux", "constant"])
@pytest.mark.parametrize("highest", [0.06, 0.1])
def test_two_ratios_can_both_come_near_their_limits(rescale, highest):
    xspec()
    lines = [part("gaussian", f"at{e}", ("Sigma", "LineE"), LineE=e, norm=0.08) for e in (3, 5)]
    session = absorbed.spectrum(gal() * ((continuum := pl()) + lines[0] + lines[1]), 2000)
    continuum.norm.freeze()
    for line in lines:
        line.norm.set(0.05 * continuum.norm.val, max=highest * continuum.norm.val)
    total, level = continuum + lines[0] + lines[1], part(rescale, "level")
    if rescale == "cflux":
        level.Emax = 7
    session.set_source(gal() * (level(total) if rescale == "cflux" else level * total))
    ours = fitter_of(session).fit(METHODS["wstat"])
    session.get_source().thawedpars = list(ours.values.values())
    session.set_stat("wstat")
    session.fit()
    assert sum(line.norm.val / line.norm.max for line in lines) > 1
    assert ours.statistic == pytest.approx(session.calc_stat(), abs=AGREEMENT)


def test_a_level_stops_at_its_limit():
    session, cool = plain(40, 4), disk()
    cool.norm.set(1, frozen=True)  # The plain sum has it at 4e14.
    session.set_source(part("constant", "k") * gal() * (cool + pl()))
    fitter = fitter_of(session)
    fit, model = fitter.fit(JOINT), fitter.inputs.model
    assert fit.values["k.factor"] > 1e9 and fit.converged
    assert fit.flux == pytest.approx(model.at(fit.point[:5])[-1], rel=1e-4, abs=0)


def test_a_fit_that_ends_beyond_the_limit_of_cpflux_has_not_converged():
    session = plain(300, 1)
    kernel = part("cpflux", "c", Emax=7)
    session.set_source(gal() * kernel(disk() + pl(frozen=("norm",))))
    assert fitter_of(session).fit(JOINT).converged
    session.get_data().exposure *= 1e-15
    session.get_bkg().exposure *= 1e-15
    assert not fitter_of(session).fit(JOINT).converged


def limit_the_norm(source):
    source.rhs.model.lhs.norm.min = 1


def limit_the_level(source):
    source.rhs.wrapper.lg10Flux.max = -9


def thaw_both_norms(source):
    source.rhs.model.rhs.norm.thaw()


def freeze_the_level(source):
    source.rhs.wrapper.lg10Flux.freeze()


@pytest.mark.parametrize(
    "change", [limit_the_norm, limit_the_level, thaw_both_norms, freeze_the_level]
)
def test_a_sum_that_is_not_free_to_be_a_plain_one_gets_a_warning(change):
    session = rescaled(300, 1)
    assert not fitter_of(session).notes([JOINT])
    change(session.get_source())
    (note,) = fitter_of(session).notes([JOINT])
    assert "search of disk.norm" in note


@pytest.mark.parametrize(("lowest", "warned"), [(0, False), (-1e30, True)])
def test_so_does_a_linked_norm_whose_factor_may_be_negative(lowest, warned):
    session = linked(300, 1)
    session.get_source().get_thawed_pars()[-1].min = lowest
    assert ("search of ratio.c0" in "".join(fitter_of(session).notes([JOINT]))) == warned


def test_a_linked_norm_of_the_same_shape_gets_none():
    session, first, second, ratio = plain(300, 1), pl(), pl("other"), Const1D("ratio")
    second.PhoIndex, second.norm = first.PhoIndex, ratio.c0 * first.norm
    session.set_source(gal() * (first + second))
    assert not fitter_of(session).notes([JOINT])


@pytest.mark.parametrize(("highest", "apart"), [(-1e-6, True), (0.0, False)])
def test_a_reflection_alone_is_proportional_to_its_strength_short_of_zero(highest, apart):
    """At zero, pexrav gives the direct power law too."""
    session, direct, reflected = plain(300, 1), pl(), part("pexrav", "r", ("foldE",))
    reflected.rel_refl.hard_min = -100
    reflected.rel_refl.set(-1, min=-100, max=highest)
    reflected.PhoIndex, reflected.norm = direct.PhoIndex, direct.norm
    session.set_source(direct + reflected)
    model = fitter_of(session).inputs.model
    (whole,), _ = find_components(model.expression)
    assert (("r.rel_refl",) in [f.names for term in whole.terms for f in term.factors]) == apart
    values = dict(zip(model.names, [2.2, 1.0, -7.0], strict=True))
    true = model.at(np.array([*values.values()]))[:-1]
    np.testing.assert_allclose(whole.pattern(values), true, rtol=1e-5)


def test_compare_gives_that_warning_for_responses_on_two_grids():
    public("swift_xrt")
    session = rescaled(300, 1)
    session.set_data(2, absorbed.spectrum("powerlaw", 300, "Swift XRT").get_data())
    session.set_source(2, session.get_source())
    assert "search of disk.norm" in "".join(bs.compare(session=session, methods="fixed").notes)


def test_profiles_take_the_true_model_around_a_fit_beyond_the_tables():
    session = rescaled(40, 1)
    limit_the_level(session.get_source())
    fitter, wstat = fitter_of(session), METHODS["wstat"]
    model, counts, fit = fitter.inputs.model, fitter.inputs.spectrum.counts, fitter.fit(wstat)
    far = replace(fit, values=fit.values | {"disk.Tin": 0.06, "disk.norm": 1e13})
    quick, true = (fitter.solver(wstat, model, exact, far) for exact in (False, True))
    statistic = true.evaluate(counts, far.point)[0]
    assert quick.evaluate(counts, far.point)[0] == pytest.approx(statistic, abs=AGREEMENT)


decades = st.floats(-15, 15)


@given(st.tuples(decades, decades, decades), st.tuples(decades, decades, decades))
def test_the_parts_add_up_to_the_level_and_lead_back(values, fluxes):
    own, bands = RescaledSum(1, [0, 2], np.full(2, 1e24), np.inf), 10 ** np.array([fluxes])
    rows = (start := 10 ** np.array([values])).copy()
    own.to_parts(rows, bands)
    assert (rows * bands).sum() == pytest.approx(start[0, 1], rel=1e-12, abs=0)
    own.from_parts(rows, bands)
    np.testing.assert_allclose(rows, start)


def test_a_factor_between_instruments_does_not_take_the_place_of_the_fluxes():
    """It multiplies more terms than either lg10Flux does."""
    session, line = plain(300, 1), part("gaussian", "line", ("LineE", "Sigma", "norm"), norm=1e-7)
    session.set_data(2, plain(300, 2).get_data())
    cool, hard, column, factor = disk(), pl(), gal(), part("constant", "k")
    found = []
    for wrap in (lambda m: m, lambda m: m.norm.freeze() or part("cflux", f"c{m.name}", Emax=7)(m)):
        session.set_source(1, source := column * (wrap(cool) + wrap(hard) + line))
        session.set_source(2, factor * source)
        found.append((fitter := fitter_of(session)).fit(JOINT, errors=True))
    assert fitter.emulation(fitter.inputs.model).exact.in_flux.sum() == 2
    assert found[1].statistic == pytest.approx(found[0].statistic, abs=AGREEMENT)
    assert found[1].flux_error == pytest.approx(found[0].flux_error, rel=0.06, abs=0)
