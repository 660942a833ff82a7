"""Limits and detections do not depend on how the amplitude is written, or on a line's start."""

import numpy as np
import pytest
from helpers import public, quasar, xspec
from sherpa.astro.ui.utils import Session
from sherpa.models import Const1D

import sherpa_bkgstats as bs

KINDS = ("cflux", "cpflux", "clumin", "linked")


def blank(kind=None):
    """Return a band with no source, its model, and the name of that model's amplitude."""
    xs, session = xspec(), Session()
    session.load_pha(public("chandra_faint/obs1.pi"))
    session.notice(5, 7)
    absorber, model = xs.XSTBabs("gal"), xs.XSpowerlaw("pl")
    absorber.nH.set(0.1, frozen=True)
    model.PhoIndex.set(2, frozen=True)
    name = "pl.norm"
    if kind == "linked":
        model.norm, name = 10 ** Const1D("x").c0, "x.c0"
    elif kind:
        model.norm.freeze()
        kernel = getattr(xs, f"XS{kind}")("c")
        kernel.Emin, kernel.Emax = 5, 7
        if kind == "clumin":
            kernel.Redshift = 0.1
        model, name = kernel(model), kernel.get_thawed_pars()[0].fullname
    session.set_source(absorber * model)
    return session, name


@pytest.mark.parametrize("calibration", ["profile", "simulation"])
@pytest.mark.parametrize("kind", KINDS)
def test_limits_are_those_of_the_plain_power_law(kind, calibration):
    options = {"calibration": calibration, "nsim": 200, "seed": 1}
    plain = bs.upper_limit("flux", session=blank()[0], **options)
    session, name = blank(kind)
    flux, own = (bs.upper_limit(each, session=session, **options) for each in ("flux", name))
    # The integral of a profile is good to 0.2%, and a simulated limit to its Monte Carlo error.
    same = pytest.approx(plain.value, rel=2e-3, abs=plain.error)
    assert flux.value == same
    session.get_source().thawedpars = [own.value]
    assert session.calc_energy_flux(*plain.band) == same
    assert (np.diff(own.grid) > 0).all() and np.isfinite(own.grid).all()
    printed = float(str(own).split(" < ")[1].split()[0])
    assert printed == pytest.approx(own.value, rel=0, abs=0.005 * min(1, abs(own.value)))


@pytest.mark.parametrize("kind", KINDS)
def test_significance_and_detection_are_those_of_the_plain_power_law(kind):
    sessions = blank()[0], blank(kind)[0]
    plain, other = (bs.significance(session=s, nsim=100, seed=1) for s in sessions)
    np.testing.assert_allclose(other.simulated, plain.simulated, atol=3e-3)
    assert other.pvalue == plain.pvalue and plain.simulated.max() > 2
    with pytest.raises(bs.NotDetectedError):
        bs.diagnose(session=sessions[1])


@pytest.mark.parametrize("free_width", [False, True])
def test_an_absorption_line_is_found_from_any_start(free_width):
    xs = xspec()
    continuum, line = xs.XSpowerlaw("pl"), xs.XSgabs("line")
    continuum.PhoIndex, continuum.norm = 1.8, 1e-3
    line.LineE.set(3, min=1, max=6.5)
    line.Sigma.set(0.1, min=0.02, max=0.3, frozen=not free_width)
    line.Strength = 0.2
    session = quasar(line * continuum)
    data = session.get_data()
    data.counts = np.random.default_rng(1).poisson(session.get_model()(data.channel)).astype(float)
    ratios = []
    for line.LineE, line.Strength in ((3, 0.2), (5.5, 1.0), (1.2, 0.0)):
        ratios.append(
            bs.likelihood_ratio(
                continuum, line * continuum, session=session, method="wstat", nsim=2, seed=1
            )
        )
    line.LineE, line.Strength = 3, 0.2
    session.set_stat("wstat")
    session.fit()
    for ratio in ratios:
        assert ratio.alternative.statistic == pytest.approx(session.calc_stat(), abs=0.05)
        assert ratio.statistic > 10 and ratio.alternative.values["line.LineE"] == pytest.approx(
            3, abs=0.1
        )
    if not free_width:  # In noise, a scan at two widths can miss the best of all widths.
        for ratio in ratios[1:]:
            np.testing.assert_allclose(ratio.simulated, ratios[0].simulated, atol=0.05)
