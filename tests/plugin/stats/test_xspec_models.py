"""XSPEC's models depend on the whole energy grid, and on settings outside their parameters."""

import pytest
from helpers import power_law, quasar, xspec
from sherpa.astro.ui.utils import Session
from sherpa.fit import Fit
from sherpa.stats import WStat

import sherpa_bkgstats as bs


def convolved(kind):
    xs = xspec()
    power_law = xs.XSpowerlaw("pl")
    power_law.phoindex, power_law.norm = 1.9, 2e-4
    if kind == "cflux":
        kernel = xs.XScflux("kernel")
        power_law.norm.freeze()
    elif kind == "zashift":
        kernel = xs.XSzashift("kernel")
        kernel.redshift = 1.0
    else:
        kernel = xs.XSgsmooth("kernel")
        kernel.sig_6kev.set(0.5, frozen=True)
    return kernel(power_law)


def hard_band(model) -> Session:
    session = quasar(model)
    session.notice()
    session.notice(3, 6)
    return session


@pytest.mark.parametrize(
    ("kind", "method"),
    [("cflux", "joint"), ("cflux", "wstat"), ("zashift", "rebinned"), ("gsmooth", "fixed")],
)
def test_fit_calc_stat_and_compare_agree_on_a_convolution(kind, method):
    session = hard_band(convolved(kind))
    best = bs.compare(session=session, methods=[method])[method]
    bs.set_bkg_method(method, session=session)
    session.fit()
    assert session.get_fit_results().statval == pytest.approx(session.calc_stat(), rel=1e-12)
    assert session.calc_stat() == pytest.approx(best.statistic, abs=0.01)


def test_conf_on_a_convolution_ends_where_sherpas_wstat_has_risen_by_one():
    model = convolved("cflux")
    model.model.phoindex.freeze()
    session, flux = hard_band(model), model.wrapper.lg10flux
    plain = Fit(session.get_data(), session.get_model(), WStat())
    bs.set_bkg_method("wstat", session=session)
    session.fit()
    session.conf()
    limits, best, lowest = session.get_conf_results(), flux.val, plain.calc_stat()
    for offset in (limits.parmins[0], limits.parmaxes[0]):
        flux.val = best + offset
        assert plain.calc_stat() - lowest == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("responses", [1, 2])
def test_a_stat_class_in_a_plain_fit_keeps_all_energies(responses):
    session = hard_band(convolved("cflux"))
    data = session.get_data()
    data.set_response(*data.get_response(), id=responses)
    best = bs.compare(session=session, methods=["wstat"])["wstat"]
    result = Fit(data, session.get_model(), bs.ProfileWStat()).fit()
    assert result.statval == pytest.approx(best.statistic, abs=0.01)
    fitted = dict(zip(result.parnames, result.parvals, strict=True))
    assert fitted["kernel.lg10Flux"] == pytest.approx(best.values["kernel.lg10Flux"], abs=0.005)


def absorbed(xs):
    absorber = xs.XSphabs("gal")
    absorber.nh.set(0.5, frozen=True)
    return absorber * power_law()


def luminous(xs):
    kernel = xs.XSclumin("kernel")
    kernel.redshift, kernel.lg10lum = 0.158, 44
    return kernel(xs.XSpowerlaw("pl"))


def pegged(xs):
    model = xs.XSpowerlaw("pl")
    model.norm = 2e-4
    return model


@pytest.mark.parametrize(
    ("make", "change"),
    [
        (absorbed, lambda xs: xs.set_xsabund("wilm")),
        (absorbed, lambda xs: xs.set_xsxsect("obcm")),
        (luminous, lambda xs: xs.set_xscosmo(50, 0, 0.73)),
        (pegged, lambda xs: (xs.set_xsxset("POW_EMIN", "2"), xs.set_xsxset("POW_EMAX", "10"))),
    ],
)
@pytest.mark.parametrize(
    "read",
    [
        lambda session, fit: session.calc_stat(),
        lambda session, fit: session.get_model_plot().y.sum(),
        lambda session, fit: session.calc_energy_flux(0.5, 7),
        lambda session, fit: bs.fitted_background(session=session).sum(),
        lambda session, fit: fit.calc_stat(),
    ],
)
def test_nothing_cached_outlives_a_change_of_xspecs_settings(make, change, read, xs):
    def set_up():
        session = quasar(make(xs))
        bs.set_bkg_method("wstat", session=session)
        return session, bs.make_fit(session.get_data(), session.get_source(), "wstat")

    used = set_up()
    before = read(*used)
    change(xs)
    assert read(*used) == read(*set_up()) != before
