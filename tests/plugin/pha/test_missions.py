"""Public spectra from many missions. They skip where the files are absent."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import cash, diagonal_response, power_law, public
from sherpa.astro.ui.utils import Session
from sherpa.models import PowLaw1D

import sherpa_bkgstats as bs

CHANDRA = {"band": (0.5, 7)}
RGS = "xmm_rgs/P0871591801R1S004{}SPEC1003.FIT.gz"
HXMT = "hxmt_he/P011160506306_HE_{}.fits"
SETS = {
    "faint": ("chandra_faint/obs1.pi", CHANDRA),
    "csc": ("chandra_csc/acisf04487_001N023_r0009_pha3.fits.gz", CHANDRA),
    "cdfs": ("chandra_cdfs179/179.pi", CHANDRA),
    "qso": ("chandra_qso/qso.pi", CHANDRA),
    "hetg": ("chandra_hetg/3c120_heg_1.pha.gz", {"band": (1, 7)}),
    "letg": ("chandra_letg/pha2.gz", {"diagonal": True, "band": (7, 8)}),
    "pn": ("xmm_pn_ulx/PN_spectrum_grp20.fits", {"band": (0.3, 10), "good": True}),
    "rgs": (RGS.format("SR"), {"bkg": RGS.format("BG")}),
    "swift": (
        "swift_xrt/interval0pc.pi",
        {"rmf": "swift_xrt/swxpc0to12s6_20130101v014.rmf.gz", "band": (0.3, 10), "good": True},
    ),
    "nustar": ("nustar/nu90402339002A01_sr.pha", {"band": (3, 79)}),
    "erosita": ("erosita/020_SourceSpec_00001.fits", {"diagonal": True, "band": (0.8, 6.5)}),
    "hess": ("hess/pha_obs23523.fits", {"good": True}),
    "hxmt": (
        HXMT.format("TOTAL"),
        {"bkg": HXMT.format("BKG"), "rmf": HXMT.format("RSP"), "band": (28, 250)},
    ),
    "gbm": (
        "fermi_gbm/me.src",
        {"bkg": "fermi_gbm/me.bkg", "rmf": "fermi_gbm/me.rsp", "band": (8, 900)},
    ),
}


def load(name, **changes):
    path, options = SETS[name][0], SETS[name][1] | changes
    session = Session()
    session.load_pha(public(path))
    if "bkg" in options:
        session.load_bkg(public(options["bkg"]))
    if "rmf" in options:
        session.load_rmf(public(options["rmf"]))
        session.get_data().units = "energy"
    if options.get("diagonal"):
        diagonal_response(session.get_data())
    if options.get("good"):
        session.get_data().ignore_bad()
    if options.get("band"):
        session.get_data().notice(*options["band"])
    session.set_source(PowLaw1D("pl"))
    return session


def spectrum_of(session):
    return bs.compare(session=session, methods=["fixed"]).spectrum


@pytest.mark.parametrize("name", SETS)
def test_every_set_goes_through_every_command(name):
    session = load(name)
    d = bs.diagnose(session=session, nsim=30, seed=1)
    assert ("pgstat" in d) == ("joint" not in d) == (name in ("hxmt", "gbm"))
    for method, result in d.items():
        best = d.comparison[method]
        assert best.converged and result.failed == 0 and np.isfinite(result.df.total)
        session.get_source().thawedpars = [1, 1]
        bs.set_bkg_method(method, session=session)
        session.fit()
        # Sherpa's levmar stops once a step gains less than 1.2e-7 of the statistic.
        assert session.calc_stat() == pytest.approx(
            best.statistic, abs=0.01 + 2.4e-7 * best.statistic
        )
        g = bs.goodness(session=session, nsim=20, seed=1)
        assert g.statistic == pytest.approx(session.calc_stat(), rel=1e-7) and 0 <= g.pvalue <= 1
        assert np.isfinite(session.get_fit_plot().modelplot.y).all()


@pytest.mark.parametrize("name", ["faint", "csc", "cdfs", "qso", "pn", "swift", "nustar", "hess"])
def test_wstat_equals_sherpas(name):
    session = load(name)
    session.get_source().thawedpars = list(bs.compare(session=session)["fixed"].values.values())
    session.set_stat("wstat")
    expected, points = session.calc_stat(), session.get_data().get_dep(True).size
    bs.set_bkg_method("wstat", session=session)
    assert session.calc_stat() == pytest.approx(expected, rel=1e-9)
    assert session.get_stat_info()[0].numpoints == points


@pytest.mark.parametrize("name", [name for name in SETS if name not in ("hxmt", "gbm")])
def test_the_automatic_background_passes_or_says_where_it_fails(name, recwarn):
    chosen = bs.automatic_background(session=load(name))
    warned = any("furthest off at" in str(given.message) for given in recwarn)
    assert warned == (chosen.pvalue <= 0.01)
    assert chosen.pvalue > 0.01 or name == "letg"


def test_both_grating_backgrounds_are_used():
    session = load("hetg", band=None)
    data, spectrum = session.get_data(), spectrum_of(session)
    up, down = map(data.get_background, data.background_ids)
    assert spectrum.background.sum() == 425 + 324
    assert spectrum.scale == pytest.approx(1 / (up.backscal + down.backscal))


def test_a_background_that_repeats_others_is_pointed_out():
    with pytest.warns(bs.BkgStatsWarning, match=r"same counts as 3 \+ 4"):
        bs.set_bkg_method("wstat", session=load("letg"))


def test_a_scale_in_areascal_reaches_the_simulations():
    session = load("cdfs", band=(4, 7))
    d = bs.diagnose(session=session, nsim=200, seed=1)
    spectrum = d.comparison.spectrum
    assert spectrum.scale == pytest.approx(1 / 32.4418)
    drawn = np.mean([np.sum(d.counts(i), axis=1) for i in range(200)], axis=0)
    # The fit has the observed totals to within their own Poisson error.
    for mean, observed in zip(
        drawn, (spectrum.source.sum(), spectrum.background.sum()), strict=True
    ):
        assert mean == pytest.approx(observed, abs=observed**0.5)


def test_rgs_channels_without_a_scale_stay_out_after_sherpa_overwrites_the_zeros():
    session = load("rgs")
    data = session.get_data()
    before = spectrum_of(session)
    session.get_data_plot()
    data.get_background_scale()
    with pytest.warns(bs.BkgStatsWarning, match="581 noticed channels.* 3 are bad"):
        after = spectrum_of(session)
    np.testing.assert_array_equal(after.scale, before.scale)
    source, background = (fits.getdata(public(RGS.format(kind)), 1) for kind in ("SR", "BG"))
    used = after.position.astype(int) - 1
    sizes = [
        1.0 * table["BACKSCAL"][used] * table["AREASCAL"][used] for table in (source, background)
    ]
    np.testing.assert_allclose(after.scale, sizes[0] / sizes[1], rtol=1e-6)


def test_hess_uses_the_same_good_channels_in_both_regions():
    session = load("hess")
    spectrum = spectrum_of(session)
    assert (spectrum.nbins, spectrum.source.sum(), spectrum.background.sum()) == (41, 124, 92)
    bs.set_bkg_method("joint", session=session)
    assert session.get_stat_info()[-1].numpoints == 82
    with pytest.warns(bs.BkgStatsWarning, match="39 noticed channels.*QUALITY"):
        spectrum_of(load("hess", good=False))


@pytest.mark.parametrize("name", ["qso", "swift"])
def test_the_users_background_model_goes_through_the_right_response(name):
    session, model = load(name), power_law(1, 1e-5, "bkg")
    session.set_bkg_model(model)
    data, background = session.get_data(), session.get_bkg()
    owner = background if name == "qso" else data
    folded = owner.get_rmf().apply_rmf(
        owner.get_arf().specresp * model(*owner.get_arf().get_indep())
    )
    expected = data.apply_filter(background.exposure * folded)
    bs.set_bkg_method("joint", session=session)
    np.testing.assert_allclose(bs.fitted_background(session=session), expected)
    best = bs.compare(session=session, methods=["joint"])["joint"]
    session.fit()
    assert session.calc_stat() == pytest.approx(best.statistic, abs=0.01)


@pytest.mark.parametrize("name", ["hxmt", "gbm"])
def test_pgstat_follows_the_xspec_manual(name):
    session = load(name)
    with pytest.raises(bs.BkgStatsError, match="pgstat"):
        bs.set_bkg_method("wstat", session=session)
    reference = Session()
    reference.load_pha(public(SETS[name][1]["bkg"]), use_errors=True)
    data, background = session.get_data(), reference.get_data()
    bs.set_bkg_method("pgstat", session=session)
    session.fit()
    ts, tb, s = data.exposure, background.exposure, data.get_dep(True)
    b, variance = (data.apply_filter(v) for v in (background.counts, background.staterror**2))
    m = data.eval_model_to_fit(session.get_response()(session.get_source())) / ts
    linear = ts * variance - tb * b + tb**2 * m
    constant = ts * variance * m - s * variance - tb * b * m
    f = (-linear + np.sqrt(linear**2 - 4 * tb**2 * constant)) / (2 * tb**2)
    expected = cash(s, ts * (m + f)) + (b - tb * f) ** 2 / variance
    assert session.calc_stat() == pytest.approx(expected.sum(), rel=1e-6)


def test_wstat_loses_the_faint_source_in_a_simultaneous_fit():
    session = load("faint")
    session.load_pha("second", public("chandra_faint/obs2.pi"))
    session.notice_id("second", 0.5, 7)
    session.set_source("second", power_law(name="other"))
    d = bs.diagnose(session=session, nsim=300, seed=1)
    assert d.comparison.spectrum.nbins == 892 and d.comparison["wstat"].values["pl.ampl"] == 0
    assert d["wstat"].bias["flux"].median < -0.9 and "underestimates the flux" in str(d)
    assert abs(d["joint"].bias["flux"].sigma) < 0.5
