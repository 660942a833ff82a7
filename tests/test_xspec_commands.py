"""Every command on XSPEC's models, bright and faint, against Sherpa's own statistic."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, xspec

import sherpa_bkgstats as bs

if HAS_XSPEC:
    import absorbed
    import baseline

MODELS = ("powerlaw", "zphabs * zpowerlw", "cflux(powerlaw)", "mekal", "table", "diskbb + powerlaw")


def spectrum(model, counts):
    xspec(data=model in ("mekal", "table"))
    return absorbed.spectrum(model, counts)


@pytest.mark.parametrize("counts", [4000, 60])
@pytest.mark.parametrize("model", MODELS)
def test_every_command(model, counts):
    session = spectrum(model, counts)
    source, options = session.get_source(), {"session": session, "seed": 1}
    if model == "table":
        source.parts[1].tau.freeze()
    before = source.thawedpars
    d = bs.diagnose(nsim=20, **options)
    assert "emulated" in d.route and source.thawedpars == before
    sherpas = baseline.SherpaLoop(session, "wstat", d).run(2)[1]
    assert (d["wstat"].statistics[:2] < sherpas + 0.05).all()
    found, limit = bs.significance(nsim=9, **options), bs.upper_limit("flux", **options)
    joint = d.comparison["joint"]
    assert found.bound and found.alternative.statistic == pytest.approx(joint.statistic, abs=0.05)
    assert joint.flux < limit.value < joint.flux + 4 * joint.flux_error
    for method in ("wstat", "joint"):
        best = d.comparison[method]
        source.thawedpars = list(best.values.values())
        assert session.calc_energy_flux(*limit.band) == pytest.approx(best.flux, rel=1e-5, abs=0)
        bs.set_bkg_method(method, session=session)
        session.fit()
        assert session.calc_stat() == pytest.approx(best.statistic, abs=0.05)
    assert bs.goodness(nsim=19, **options).statistic == pytest.approx(session.calc_stat())


@pytest.mark.parametrize("counts", [4000, 100])
@pytest.mark.parametrize("model", ["cflux(powerlaw)", "mekal"])
def test_maps_groupings_and_line_tests(model, counts):
    session = spectrum(model, counts)
    options = {"session": session, "seed": 1, "nsim": 100}
    bias = bs.diagnose(methods=["wstat"], **options)["wstat"].excess["flux"]
    found = bs.bias_map(methods=["wstat"], source_factors=[1], background_factors=[1], **options)
    assert found.excess["wstat"][0, 0] == pytest.approx(bias.sigma, abs=0.02)
    assert bs.wstat_grouping(**options).trials[-1].groups[-1] > 3
    source, line = session.get_source(), absorbed.part("gaussian", "line", ("Sigma",), norm=0)
    line.LineE.set(2, min=1, max=7)
    ratio = bs.likelihood_ratio(source, source + line, **options | {"nsim": 20})
    assert ratio.statistic >= 0 and (ratio.simulated >= 0).all() and ratio.simulated.max() > 1


@pytest.mark.parametrize("model", ["powerlaw", "cflux(powerlaw)", "powerlaw + gaussian"])
def test_the_exact_route_gives_the_same_fits(model):
    session = spectrum(model, 1000)
    fast, exact = (
        bs.diagnose(session=session, methods=["rebinned"], nsim=6, seed=1, route=route)
        for route in ("auto", "exact")
    )
    assert (fast.route, exact.route) == ("emulated", "exact")
    np.testing.assert_allclose(fast["rebinned"].statistics, exact["rebinned"].statistics, atol=0.02)
    with pytest.raises(bs.BkgStatsError, match="route must be"):
        bs.diagnose(session=session, route="fast")


@pytest.mark.parametrize(
    ("model", "change"),
    [
        ("powerlaw", lambda xs: xs.set_xsabund("wilm")),
        ("zphabs * zpowerlw", lambda xs: xs.set_xsxsect("obcm")),
    ],
)
def test_compare_follows_xspecs_settings(model, change):
    xs, session = xspec(), spectrum(model, 4000)
    source, state = session.get_source(), xs.get_xsstate()
    for parameter in source.pars:
        if parameter.name == "nH":
            parameter.freeze()
    session.set_stat("wstat")
    try:
        old = bs.compare(session=session, methods=["wstat"])["wstat"]
        session.calc_stat()  # fills Sherpa's caches
        change(xs)
        new = bs.compare(session=session, methods=["wstat"])["wstat"]
        source.cache_clear()
        session.fit()
        assert list(new.values.values()) == pytest.approx(source.thawedpars, rel=1e-3, abs=0)
        assert abs(new.values["pl.PhoIndex"] - old.values["pl.PhoIndex"]) > 0.005
    finally:
        xs.set_xsstate(state)


def test_xspec_stays_quiet_and_keeps_its_chatter(capfd):
    xs, session = xspec(), spectrum("mekal", 300)
    level = xs.get_xschatter()
    xs.set_xschatter(25)
    try:
        capfd.readouterr()
        bs.diagnose(session=session, methods=["wstat"], nsim=5, seed=1)
        assert capfd.readouterr().out == "" and xs.get_xschatter() == 25
    finally:
        xs.set_xschatter(level)
