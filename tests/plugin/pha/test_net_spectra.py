"""A net spectrum with Gaussian errors, fitted beside Poisson ones."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import POISSON_METHODS, cash, made_up, power_law, public
from sherpa.astro.ui.utils import Session

import sherpa_bkgstats as bs

BURST = "fermi_gbm_bat/gbm_bat_joint_{}"
BANDS = {"NAI_06": (8, 900), "BGO_00": (250, 30000), "BAT": (15, 150)}


def with_net_spectrum():
    session, net = made_up(), made_up(seed=2).get_data()
    net.counts = net.counts - 0.5 * net.get_background().counts
    net.delete_background()
    net.header["HDUCLAS2"], net.staterror = "NET", np.full(100, 1.5)
    session.set_data("net", net)
    session.set_source("net", session.get_source())
    return session


@pytest.mark.parametrize("method", POISSON_METHODS)
def test_it_gets_sherpas_chi_squared_under_each_method(method):
    session = with_net_spectrum()
    session.set_stat("chi2")
    expected = session.calc_stat("net")
    with pytest.warns(bs.BkgStatsWarning, match="net spectrum.*chi-squared"):
        bs.set_bkg_method(method, session=session, flexibility=1)
    assert session.calc_stat("net") == pytest.approx(expected, rel=1e-12)
    best = bs.compare(session=session, methods=[method])[method]
    session.fit()
    assert session.calc_stat() == pytest.approx(best.statistic, abs=0.01)


def test_it_is_refused_alone_or_without_errors():
    session = with_net_spectrum()
    with pytest.raises(bs.BkgStatsError, match=r"net spectrum.*total spectrum"):
        bs.compare("net", session=session)
    session.get_data("net").staterror = None
    with pytest.raises(bs.BkgStatsError, match=r"100 of its bins.*set_staterror"):
        bs.set_bkg_method("wstat", session=session)


def from_files(name, used, model):
    """Return a detector's statistic in the used channels, from its files' columns."""
    table = fits.getdata(public(BURST.format(f"{name}.pha")), "SPECTRUM")
    if name == "BAT":
        rate, exposure = table["RATE"][used], 10.0
        variance = table["STAT_ERR"][used] ** 2 + (table["SYS_ERR"][used] * rate) ** 2
        return np.sum((rate - model / exposure) ** 2 / variance)
    (bak,) = fits.getdata(public(BURST.format(f"{name}.bak")), "SPECTRUM")
    exposure = table["EXPOSURE"][0]
    counts, b = np.round(table["RATE"][0][used] * exposure), bak["RATE"][used] * exposure
    variance = (bak["STAT_ERR"][used] * exposure) ** 2 + (bak["SYS_ERR"][used] * b) ** 2
    half = (model + b - variance) / 2
    total = half + np.sqrt(half**2 + counts * variance)  # the profiled mean of the source region
    return np.sum(cash(counts, total) + (total - model - b) ** 2 / variance)


@pytest.mark.filterwarnings("ignore:The minimum ENERG_LO")
def test_three_detectors_of_a_burst_agree_with_a_direct_calculation():
    session, model = Session(), power_law(1.3, 5)
    for name, band in BANDS.items():
        pha, rmf, bak = (public(BURST.format(f"{name}.{end}")) for end in ("pha", "rsp", "bak"))
        bs.load_spectrum(
            pha, name, rmf=rmf, background=None if name == "BAT" else bak, session=session
        )
        session.notice_id(name, *band)
        session.set_source(name, model)
    bs.set_bkg_method("pgstat", session=session)
    session.fit()
    expected = 0.0
    for name in BANDS:
        data = session.get_data(name)
        counts = session.get_response(name)(model)(data.channel)[data.mask]
        expected += from_files(name, data.mask, counts)
    assert session.calc_stat() == pytest.approx(expected, rel=1e-9)
    d = bs.diagnose(session=session, methods=["pgstat"], nsim=20, seed=1)
    assert d.comparison["pgstat"].statistic == pytest.approx(expected, abs=0.01)
    assert d["pgstat"].failed == 0
