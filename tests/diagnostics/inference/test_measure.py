"""The intervals of measure, against closed forms and against Sherpa's own."""

import numpy as np
import pytest
from helpers import made_up, power_law, quasar, snapshot, xspec
from scipy.optimize import brentq
from scipy.special import ndtr
from sherpa.models import Const1D, Gauss1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.inference import curves, thresholds
from sherpa_bkgstats.diagnostics.replicates.routes import Route

SIGMA = 1.6449  # of a 90% interval


def rate(least=0.0):
    model = Const1D("rate")
    model.c0.min = least
    return model


def absorbed(counts, column=0.3, seed=1):
    """Return a session with a draw of an absorbed power law over 3C 273's background."""
    xs = xspec()
    gal, pl = xs.XSTBabs("gal"), xs.XSpowerlaw("pl")
    gal.nH, pl.PhoIndex = column, 1.8
    session = quasar(gal * pl)
    data = session.get_data()
    folded = session.get_model()(data.channel)
    pl.norm = counts / folded[data.get_mask()].sum()
    mean = pl.norm.val * folded + 0.1 * data.get_background_scale()
    rng = np.random.default_rng(seed)
    data.counts, session.get_bkg().counts = 1.0 * rng.poisson([mean, np.full(mean.size, 0.1)])
    return session, gal, pl


def unified_gaussian(x):
    """Feldman and Cousins's 90% interval of a mean that is not negative, from one deviate."""

    def rise(value, mean):
        return (value - mean) ** 2 - min(value, 0) ** 2

    def excess_chance(mean):
        t = rise(x, mean)
        lowest = mean - t**0.5 if t < mean**2 else (mean**2 - t) / (2 * mean)
        return ndtr(-(t**0.5)) + ndtr(lowest - mean) - 0.1

    best = max(x, 0) + 1e-6
    low = 0.0 if excess_chance(1e-9) > 0 or x <= 0 else brentq(excess_chance, 1e-9, x)
    return low, brentq(excess_chance, best, best + 3)


@pytest.mark.parametrize("x", [-2.0, -1.0, 0.5, 1.5, 2.0, 5.0])
def test_a_gaussian_mean_near_its_limit_gets_the_unified_interval(x):
    # At a million counts over an exact background, the net counts are normal with an error of 1000.
    data = bs.CountData([1e6 + 1e3 * x], [1e6], rate(), background_error=0.0)
    found = bs.measure(data, nsim=1000, seed=1)["rate.c0"]
    low, high = unified_gaussian(x)
    # A threshold serves within 0.2 sigma, over which it changes by up to 0.06 here.
    assert found.low == pytest.approx(1e3 * low, abs=4 * found.low_error + 60)
    assert found.high == pytest.approx(1e3 * high, abs=4 * found.high_error + 60)
    assert found.limit == (None if low else "upper") and max(found.low_error, found.high_error) < 25


@pytest.mark.parametrize("confidence, sigma", [(0.683, 1.0), (0.9, SIGMA), (0.99, 2.576)])
def test_a_signed_amplitude_and_its_flux_pass_through_zero(confidence, sigma):
    data = bs.CountData([1e6 + 500], [1e6], rate(-np.float32(1e30)), background_error=0.0)
    m = bs.measure(data, confidence=confidence, seed=1)
    for found in m.values():
        assert found.low == pytest.approx(500 - 1e3 * sigma, abs=4 * found.low_error + 10)
        assert found.high == pytest.approx(500 + 1e3 * sigma, abs=4 * found.high_error + 10)
    assert not m.detected and m["flux"].unit == "ct" and m["flux"].high_error < 60


def test_bright_intervals_are_those_of_conf_and_cflux():
    session, gal, pl = absorbed(20000)
    m = bs.measure(fluxes={"bare": bs.Flux(0.5, 7, model=pl)}, seed=1, session=session)
    cflux = xspec().XScflux("c")
    cflux.Emin, cflux.Emax, cflux.lg10Flux = 0.5, 7, np.log10(m["bare"].value)
    pl.norm.freeze()
    session.set_source(gal * cflux(pl))
    bs.set_bkg_method("joint", session=session)
    session.fit()
    session.set_conf_opt("sigma", SIGMA)
    session.set_conf_opt("parallel", False)
    session.conf(gal.nH, pl.PhoIndex, cflux.lg10Flux)
    conf = session.get_conf_results()
    for name, *sherpas in zip(
        conf.parnames, conf.parvals, conf.parmins, conf.parmaxes, strict=True
    ):
        ends = sherpas[0] + np.array([0, *sherpas[1:]])
        ours, ends = (m["bare"], 10**ends) if name == "c.lg10Flux" else (m[name], ends)
        slack = 0.02 * (ends[2] - ends[0]) + 3 * max(ours.low_error, ours.high_error)
        assert [ours.value, ours.low, ours.high] == pytest.approx(ends, abs=slack, rel=0)
        assert slack < 0.15 * (ends[2] - ends[0])
    assert len(conf.parnames) == 3 and not m.notes and m.verdict.sound


def test_an_interval_does_not_depend_on_how_the_amplitude_is_written():
    session, gal, pl = absorbed(60, column=0.0)
    plain = bs.measure(fluxes={"bare": bs.Flux(0.5, 7, model=pl)}, nsim=40, seed=1, session=session)
    cflux = xspec().XScflux("c")
    cflux.Emin, cflux.Emax = 0.5, 7
    pl.norm.freeze()
    session.set_source(gal * cflux(pl))
    log = bs.measure(nsim=40, seed=1, session=session)["c.lg10Flux"]
    bare = plain["bare"]
    assert 10**log.low == pytest.approx(bare.low, abs=3 * bare.low_error, rel=0)
    assert 10**log.high == pytest.approx(bare.high, abs=3 * bare.high_error, rel=0)
    # An end's error is how far the threshold's error moves it along the logarithm's own profile.
    rise, error = (np.interp(log.high, log.thresholds[:, 0], y) for y in log.thresholds.T[1:])
    above, heights = log.grid > log.value, np.sqrt([rise - error, rise + error])
    moved = np.interp(heights, np.sqrt(log.delta[above]), log.grid[above])
    assert log.high_error == pytest.approx(np.ptp(moved) / 2, rel=0.2)
    assert (plain[gal.nH].limit, plain["GAL.NH"].low) == ("upper", 0)
    with pytest.raises(bs.BkgStatsError, match=r"rescales pl.*model c\(pl\)"):
        bs.measure(fluxes={"bare": bs.Flux(2, 10, model=pl)}, session=session)


@pytest.mark.parametrize("start", [-2.0, 1.5, 5.0])
def test_an_amplitude_is_followed_over_many_orders_of_magnitude(start):
    """With a pivot far below the band, as for TeV data in keV, the slope's error sets the range."""
    session = made_up(5e-4, level=0.1)
    model = session.get_source()
    model.ampl.max, model.ref, model.gamma = 1e38, 1e-15, start
    model.gamma.set(min=-2.5, max=5)
    m = bs.measure(nsim=40, seed=1, session=session)
    slope, found = m[model.gamma], m[model.ampl]
    assert found.limit is None and found.high > 1e3 * found.value
    for end in ("low", "high"):
        tilt = np.log10(getattr(found, end) / found.value) / 15
        assert slope.value + tilt == pytest.approx(getattr(slope, end), abs=0.25 * abs(tilt))


def test_an_undetected_source_gives_limits():
    session, gal, pl = absorbed(0.0)
    fluxes = {"bare": bs.Flux(2, 10, model=pl)}
    with pytest.warns(bs.BkgStatsWarning, match="not detected"):
        m = bs.measure(fluxes=fluxes, nsim=40, seed=1, session=session)
    assert [own.limit for own in m.values()] == [*["unconstrained"] * 3, "upper", "unconstrained"]
    assert (m["bare"].high, m["pl.PhoIndex"].low, m["flux"].low) == (np.inf, pl.PhoIndex.min, 0)
    assert not m.detected and m.bias is None and "too faint" in m.paragraph
    session.freeze(gal.nH, pl.PhoIndex)
    m = bs.measure(fluxes=fluxes, nsim=40, seed=1, session=session)
    pl.norm = m["pl.norm"].high
    assert [own.limit for own in m.values()] == ["upper"] * 3
    assert m["bare"].high == pytest.approx(session.calc_energy_flux(2, 10, model=pl), 0.02, 0)


def with_line(*positions, height=2e-3):
    """Return a power law with lines in its counts, and a model that has one line."""
    session, line = made_up(ampl=4e-3, level=0.3, seed=2), Gauss1D("line")
    line.fwhm, line.ampl = 0.15, height
    line.pos.set(4, min=1, max=7)
    line.ampl.min = 0
    line.fwhm.freeze()
    data, pl = session.get_data(), session.get_source()
    mean = data.get_full_response()(pl)(data.channel) + 0.15
    for position in positions:
        line.pos = position
        mean = mean + data.get_full_response()(line)(data.channel)
    data.counts = np.round(mean)
    session.set_source(pl + line)
    return session, pl, line


def test_the_flux_of_a_missing_component_is_limited_without_the_others():
    session, _, line = with_line()
    line.pos.freeze()
    flux = bs.Flux(1, 7, model=line, kind="photon")
    m = bs.measure(fluxes={"line": flux}, nsim=40, seed=1, session=session)
    line.ampl = m["line.ampl"].high
    assert (m["line"].limit, m["flux"].limit) == ("upper", None)
    assert m["line"].high == pytest.approx(session.calc_photon_flux(1, 7, model=line), 0.03, 0)
    limit = bs.upper_limit(flux, session=session)
    line.ampl = bs.upper_limit(line.ampl, session=session).value
    assert limit.value == pytest.approx(session.calc_photon_flux(1, 7, model=line), 0.01, 0)
    assert "photons/cm2/s in 1-7 keV from line" in str(limit)


def test_a_line_outside_a_band_has_no_flux_there_but_keeps_its_position():
    session, _, line = with_line(6.0, height=5e-3)
    line.pos.set(min=5)
    m = bs.measure(fluxes={"soft": bs.Flux(0.5, 1, model=line)}, nsim=20, seed=1, session=session)
    assert m["line.pos"].limit is None and (m["soft"].low, m["soft"].high) == (0, 0)


def test_an_interval_spans_two_minima_and_says_so():
    session, _, line = with_line(6.0, 6.6, height=1.4e-3)  # about equally significant
    with pytest.warns(bs.BkgStatsWarning, match=r"For line.pos.* more than one minimum"):
        found = bs.measure(confidence=0.99, nsim=40, seed=1, session=session)[line.pos]
    assert 5.8 < found.low < 6.0 and 6.6 < found.high < 6.8


def test_a_limit_beyond_the_crossing_is_tested_too(monkeypatch):
    """Where a limit switches a feature off, the feature's other shapes raise the threshold."""

    def threshold(self, curve, point):
        raised = curve.target.name == "gal.nH" and point.value == 0
        return thresholds.Threshold(2.8 if raised else SIGMA, 0.01)

    monkeypatch.setattr(thresholds.Calibrator, "threshold", threshold)
    columns = [
        bs.measure(session=absorbed(100, seed=seed)[0], nsim=40, seed=1)["gal.nH"]
        for seed in range(1, 7)
    ]
    heights = np.sqrt([own.delta[0] if own.grid[0] == 0 else np.inf for own in columns])
    assert [own.limit == "upper" for own in columns] == (heights < 2.8).tolist()
    assert ((heights > SIGMA + 0.1) & (heights < 2.8)).any()


def test_a_biased_method_gets_a_threshold_that_still_covers():
    truth, session = 2e-3 / 5, made_up(ampl=2e-3 / 5, level=0.3, scale=1.0, size=400, seed=3)
    session.get_source().gamma.freeze()
    with pytest.warns(bs.BkgStatsWarning, match="fixed overestimates"):
        found = bs.measure(method="fixed", nsim=60, seed=1, session=session)["pl.ampl"]
    assert found.low < truth < found.high and found.thresholds[0, 1] > 4 * SIGMA**2
    assert np.interp(truth, found.grid, found.delta) > SIGMA**2


def test_an_uncertain_scale_widens_the_interval_by_its_variance():
    data = bs.CountData([12000], [10000], rate(), scale=1.0)
    found = bs.measure(data, scale_error=0.03, flexibility=1, nsim=500, seed=1)["rate.c0"]
    error = np.sqrt(22000 + 300**2)
    slack = 3 * np.hypot(found.low_error, found.high_error) + 0.02 * error
    assert found.high - found.low == pytest.approx(2 * SIGMA * error, abs=slack)
    assert slack < 0.5 * error


def test_a_flux_with_no_free_amplitude_follows_the_shape():
    """With one free parameter both are one test, on the same replicates."""
    session = made_up()
    pl = session.get_source()
    pl.ampl.freeze()
    m = bs.measure(fluxes={"hard": bs.Flux(2, 8)}, seed=1, session=session)
    hard, pl.gamma = m["hard"], m["pl.gamma"].low
    slack = 0.02 * (hard.high - hard.value) + 3 * hard.high_error
    assert hard.thresholds.size and slack < 0.3 * (hard.high - hard.value)
    assert hard.high == pytest.approx(session.calc_energy_flux(2, 8), rel=0, abs=slack)


def test_a_flux_that_nothing_changes_has_no_interval():
    session, steady = made_up(), power_law(name="steady")
    steady.freeze()
    session.set_source(session.get_source() + steady)
    fluxes = {"steady": bs.Flux(2, 8, model=steady)}
    with pytest.warns(bs.BkgStatsWarning, match="For steady no free parameter changes"):
        own = bs.measure(fluxes=fluxes, nsim=20, seed=1, session=session)["steady"]
    true = session.calc_energy_flux(2, 8, model=steady)
    assert own.low == own.high == pytest.approx(true, rel=1e-6, abs=0)


def test_the_result_follows_the_seed_alone_and_the_session_stays():
    session = made_up()
    before, options = snapshot(session), {"fluxes": {"hard": bs.Flux(2, 8)}, "session": session}
    first = bs.measure(nsim=300, seed=1, **options)
    assert snapshot(session) == before
    assert first == bs.measure(nsim=300, seed=1, workers=2, **options)
    exact = bs.measure(nsim=20, seed=2, route="exact", **options)
    assert (first.route, exact.route) == ("emulated", "exact") and first != exact
    for name, own in exact.items():
        slack = 4 * np.hypot(own.high_error, first[name].high_error)
        assert own.high == pytest.approx(first[name].high, abs=slack, rel=0)


def test_tables_that_fail_the_check_are_left(monkeypatch):
    def all_off(route, sample, fitter):
        return np.ones(len(sample.counts)), sample.points[:, : fitter.nparameters]

    monkeypatch.setattr(Route, "_errors", all_off)
    with pytest.warns(bs.BkgStatsWarning, match="fitted again with the true model"):
        assert bs.measure(nsim=20, seed=1, session=made_up(size=20)).route == "exact"


def test_a_profile_that_the_true_model_contradicts_is_made_again(monkeypatch):
    session, fit = made_up(size=20), curves.Curve._fit
    right = bs.measure(nsim=20, seed=1, session=session)["pl.gamma"]

    def too_steep(self, *arguments):
        point = fit(self, *arguments)
        return point._replace(rise=point.rise * (1 if self.care == curves.EXACT else 4))

    monkeypatch.setattr(curves.Curve, "_fit", too_steep)
    found = bs.measure(nsim=20, seed=1, session=session)["pl.gamma"]
    assert (found.low, found.high) == pytest.approx((right.low, right.high), abs=right.low_error)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"confidence": 90}, "such as 0.9 for 90%"),
        ({"confidence": "0.9"}, "confidence must be"),
        ({"nsim": 5}, "at least 20"),
        ({"method": "pgstat"}, "needs a background with Gaussian errors"),
        ({"fluxes": {"other": bs.Flux(1, 2, model=power_law(name="other"))}}, "other is no part"),
    ],
)
def test_bad_arguments_name_their_cure(options, message):
    with pytest.raises(bs.BkgStatsError, match=message):
        bs.measure(session=made_up(), **options)
