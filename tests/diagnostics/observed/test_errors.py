"""The errors that `compare` gives."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, made_up, public, xspec
from hypothesis import given
from hypothesis import strategies as st
from sherpa.astro.data import DataRMF
from sherpa.astro.instrument import create_arf, matrix_to_rmf

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.observed.intervals import profile_error
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed
    import profiles
    from spectra import fitter_of


@given(st.floats(-3, 3), st.floats(0.3, 3), st.floats(-4, 4))
def test_the_error_is_half_the_width_of_the_interval(log_down, ratio, log_guess):
    down = 10**log_down

    def rise(value, exact):
        return (value / (down if value < 0 else ratio * down)) ** 2

    error, limit = profile_error(rise, 0.0, -np.inf, np.inf, 10**log_guess)
    assert limit is None and error == pytest.approx(down * (1 + ratio) / 2, rel=1e-6)


def test_limits_and_flat_profiles_are_named():
    def parabola(value, exact):
        return value**2

    assert profile_error(parabola, 0, 0, 9, 1)[1] == "at a limit"
    assert profile_error(parabola, 0, -0.5, 0.5, 1)[1] == "unconstrained"
    assert profile_error(lambda x, exact: max(x, 0) ** 2, 0, -9, 9, 1)[1] == "unconstrained"
    assert profile_error(parabola, 0, -0.5, 9, 0.1) == (pytest.approx(1), None)


@given(st.floats(1, 25), st.floats(-3, 1))
def test_an_amplitude_is_followed_over_many_orders_of_magnitude(decades, log_guess):
    def rise(value, exact):
        return (np.log10(value) / (decades if value > 1 else 1)) ** 2 if value else np.inf

    error, limit = profile_error(rise, 1.0, 0.0, 1e30, 10**log_guess)
    assert limit is None and error == pytest.approx((10**decades - 0.1) / 2, rel=0.06)


@given(st.floats(0.5, 0.94), st.floats(2, 300), st.floats(-2, 2))
def test_a_plateau_just_below_one_is_crossed_to_its_end(level, end, log_guess):
    def rise(value, exact):
        return min(value**2, level) if abs(value) < end else 50.0

    error, limit = profile_error(rise, 0.0, -1e3, 1e3, 10**log_guess)
    assert limit is None and error == pytest.approx(end, rel=0.03)


def test_a_fit_that_started_too_far_off_does_not_end_the_interval():
    reached = [0.0]

    def rise(value, exact):
        if not any(abs(value - known) < 1.1 + abs(known) for known in reached):
            return 9.0
        reached.append(value)
        return abs(value) / 20

    assert profile_error(rise, 0.0, -99, 99, 1.0) == (pytest.approx(20, rel=0.03), None)


@pytest.mark.parametrize(
    ("name", "counts", "seed", "quantity"),
    [("bbody + pl", 40, 8040, "m.norm"), ("gaussian of free width", 30, 1, "flux")],
)
def test_an_error_follows_a_curved_valley_to_its_end(name, counts, seed, quantity):
    xspec()
    model = profiles.MODELS[name]() if name in profiles.MODELS else name
    fitter = fitter_of(absorbed.spectrum(model, counts, seed=seed))
    fit = fitter.fit(METHODS["wstat"], errors=True)
    walked = profiles.walked_error(
        fitter, METHODS["wstat"], fit, quantity, np.random.default_rng(1)
    )
    # Each end is found to 3%, and so is the walk's.
    found = (fit.errors | {"flux": fit.flux_error})[quantity]
    assert found == pytest.approx(walked, rel=0.06, abs=0)


def test_the_true_model_overrules_a_quick_one():
    error, _ = profile_error(lambda x, exact: (x if exact else 40 * x) ** 2, 0, -9, 9, 0.1)
    assert error == pytest.approx(1)


def test_errors_are_those_of_conf():
    xspec()
    session = absorbed.spectrum("cflux(powerlaw)", 300)
    fit = bs.compare(session=session, methods=["wstat"])["wstat"]
    session.get_source().thawedpars = list(fit.values.values())
    bs.set_bkg_method("wstat", session=session)
    session.fit()
    session.set_conf_opt("parallel", False)
    session.set_conf_opt("eps", 1e-3)
    session.conf()
    found = session.get_conf_results()
    for name, down, up in zip(found.parnames, found.parmins, found.parmaxes, strict=True):
        assert fit.errors[name] == pytest.approx(up if down is None else (up - down) / 2, rel=0.01)


def test_a_band_function_has_the_errors_of_its_profile(ui):
    xspec()
    ui.load_pha(public("fermi_gbm/he.src"))
    ui.load_bkg(public("fermi_gbm/he.bkg"))
    ui.load_rmf(public("fermi_gbm/he.rsp"))
    ui.set_analysis("energy")
    ui.notice(300, 30000)
    ui.set_source(band := ui.xsgrbm.band)
    fit = bs.compare(methods=["pgstat"])["pgstat"]
    bs.set_bkg_method("pgstat")
    band.thawedpars = list(fit.values.values())
    ui.fit()
    assert ui.calc_stat() == pytest.approx(fit.statistic, abs=0.01)
    # The statistic hardly rises with beta at its lower limit, so no error describes it.
    band.beta.set(band.beta.min, frozen=True)
    ui.fit()
    assert ui.calc_stat() < fit.statistic + 1
    assert "band.beta" in fit.limits and np.isnan(fit.errors["band.beta"])


def test_with_no_energy_resolution_the_flux_is_as_uncertain_as_the_slope_makes_it():
    session = made_up(size=20)
    data, edges = session.get_data(), np.linspace(0.5, 8, 21)
    n_grp, f_chan, n_chan, matrix = matrix_to_rmf(np.full((20, 20), 0.05))
    ends = {"energ_lo": edges[:-1], "energ_hi": edges[1:], "e_min": edges[:-1], "e_max": edges[1:]}
    rmf = DataRMF("flat", 20, n_grp=n_grp, f_chan=f_chan, n_chan=n_chan, matrix=matrix, **ends)
    data.set_response(create_arf(edges[:-1], edges[1:], np.full(20, 100.0)), rmf)
    data.counts = np.random.default_rng(1).poisson(500, 20).astype(float)
    fit = bs.compare(session=session, methods=["wstat"])["wstat"]
    assert "pl.gamma" in fit.limits
    # The mean photon energy may lie anywhere from about 0.6 to 7 keV, whatever the counts say.
    assert fit.flux_error > 0.35 * fit.flux
