"""XSPEC's absorbers at a free redshift, taken from their cross sections in the rest frame."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, power_law, public, quasar, snapshot, xspec

import sherpa_bkgstats as bs
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.plugin.convert import redshifting

if HAS_XSPEC:
    import absorbed
    import models


def absorber(kind="zphabs", **values):
    model = getattr(xspec(), f"XS{kind}")("z")
    for par in model.pars[1:-1]:
        par.freeze()
    for name, value in {"nH": 2.0, **values}.items():
        setattr(model, name, value)
    model.redshift.set(0.4, min=0, max=4, frozen=False)
    return model


def factor_of(session):
    return fitter_of(session).inputs.model.expression.terms[0].factors[0]


@pytest.mark.parametrize("kind", ["zphabs", "zvphabs", "zvfeabs", "zTBabs", "TBgas", "TBvarabs"])
def test_the_shortcut_gives_xspecs_transmission(kind):
    session = quasar(absorber(kind, **{"Fe": 2.5} if kind == "zvphabs" else {}) * power_law())
    session.set_stat("wstat")
    before, statistic, factor = snapshot(session), session.calc_stat(), factor_of(session)
    for point in np.random.default_rng(1).uniform([-2, 0], [2.5, 4], (10, 2)):
        point = 10 ** point[0], point[1]
        true = factor.function(point)
        assert np.abs(factor.shortcut(point) - true).sum() < 1e-5 * true.sum()
    assert snapshot(session) == before and session.calc_stat() == statistic


def test_the_shortcut_takes_a_free_covering_fraction():
    (model := absorber("zpcfabs")).pars[1].thaw()
    factor = factor_of(quasar(model * power_law()))
    for point in ((0.3, 0.2, 0.11), (40.0, 0.97, 2.3)):
        np.testing.assert_allclose(factor.shortcut(point), factor.function(point), 1e-4)


def test_the_shortcut_follows_links():
    model, leader = absorber(), power_law()
    model.redshift = leader.gamma / 4
    factor = factor_of(quasar(model * leader))
    assert factor.names == ("z.nH", "pl.gamma")
    np.testing.assert_allclose(factor.shortcut((1.0, 2.93)), factor.function((1.0, 2.93)), 1e-4)


def test_a_link_may_lead_beyond_the_absorbers_limits():
    model, leader = absorber(), power_law()
    model.redshift = 2 * leader.gamma
    fitter = fitter_of(quasar(model * leader))
    folded = fitter.inputs.model
    assert np.isnan(folded.expression.terms[0].factors[0].shortcut((1.0, 2.1))).all()
    assert fitter.emulation(folded).holds(folded, np.array([1.0, 2.0, 1e-4]))


@pytest.mark.parametrize("change", [lambda m: m.Fe.thaw(), lambda m: m.redshift.freeze()])
def test_only_an_absorber_with_a_free_redshift_and_fixed_abundances_has_a_shortcut(change):
    change(model := absorber("zvphabs"))
    assert factor_of(quasar(model * power_law())).shortcut is None


def test_a_shortcut_that_xspec_does_not_confirm_is_not_offered(monkeypatch):
    monkeypatch.setattr(redshifting, "_ABSORBERS", ("xszwabs",))
    assert factor_of(quasar(absorber("zwabs") * power_law())).shortcut is None


def test_a_wrong_shortcut_fails_the_check(monkeypatch):
    tabulate = redshifting._tabulate
    monkeypatch.setattr(redshifting, "_TESTS", 0)
    monkeypatch.setattr(redshifting, "_tabulate", lambda *a: tabulate(*a) * np.c_[[1, 1.001]])
    fitter = fitter_of(quasar(absorber() * power_law()))
    model = fitter.inputs.model
    assert not fitter.emulation(model).holds(model, model.values)


def test_edges_on_the_ends_of_bins_do_not_fail_the_check():
    """With no redshift, several of them lie on XMM-Newton's grid of round energies."""
    xspec()
    public("xmm_pn_ulx")
    fitter = fitter_of(absorbed.spectrum(absorber() * absorbed.pl(), 300, "XMM-Newton pn"))
    model = fitter.inputs.model
    assert fitter.emulation(model).holds(model, np.array([0.5, 0.0, 1.8, 1e-4]))


def test_only_the_exact_route_calls_xspec_at_each_step():
    fitter = fitter_of(quasar(absorber() * power_law()))
    emulation = fitter.emulation(model := fitter.inputs.model)
    original = model.expression.terms[0].factors[0]
    exact, closed = (
        [factor for factor, _ in emulator.true_factors.values()]
        for emulator in (emulation.exact, emulation.closed)
    )
    assert original in exact and original not in closed


def test_a_fit_at_a_free_redshift_has_sherpas_statistic():
    xspec()
    session = absorbed.spectrum(models.free_redshift(), 300)
    fit = fitter_of(session).fit(METHODS["wstat"])
    session.get_source().thawedpars = list(fit.values.values())
    bs.set_bkg_method("wstat", session=session)
    assert session.calc_stat() == pytest.approx(fit.statistic, abs=0.01)
