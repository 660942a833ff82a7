"""An uncertain scale, in Sherpa's own commands and in simulations."""

import numpy as np
import pytest
from helpers import POISSON_METHODS, made_up, power_law, snapshot, xspec
from sherpa.data import DataSimulFit
from sherpa.fit import Fit
from sherpa.models import Const1D, SimulFitModel

import sherpa_bkgstats as bs

ERROR = 0.1


def swamped():
    session = made_up(ampl=2e-3, level=30.0, scale=1.0, size=60)
    session.get_data().counts -= 4  # as if the scale were too high
    return session


@pytest.mark.parametrize("method", [*POISSON_METHODS, "pgstat", "lstat", "own model"])
def test_fit_and_conf_agree_with_the_solver(method):
    session = swamped()
    if method == "pgstat":
        session.get_bkg().staterror = np.full(60, 5.0)
    if method == "own model":
        method = "joint"
        session.set_bkg_model(power_law(0.0, 2e-3, "bkg"))
    bs.set_bkg_method(method, session=session, scale_error=ERROR, flexibility=1)
    session.fit()
    fit = bs.compare(session=session, methods=[method])[method]
    assert session.calc_stat() == pytest.approx(fit.statistic, abs=2e-3)
    data = session.get_data()
    assert data.eval_model_to_fit(session.get_model()) == pytest.approx(fit.fitted[:60], rel=2e-3)
    assert bs.fitted_background(session=session) == pytest.approx(fit.fitted[60:], rel=2e-3)
    session.set_conf_opt("parallel", False)
    session.conf(session.get_source().ampl)
    found = session.get_conf_results()
    error = (found.parmaxes[0] - found.parmins[0]) / 2
    assert error == pytest.approx(fit.errors["pl.ampl"], rel=0.03, abs=0)


@pytest.mark.parametrize("method", ["joint", "wstat", "fixed", "lstat"])
def test_the_error_of_a_count_has_the_closed_form(method):
    """The variance of S - aB is S + a^2 B + (error a B)^2, and "fixed" leaves out the second."""
    data = bs.CountData([30000], [40000], Const1D("rate"), scale=0.5)
    fit = bs.compare(data, methods=[method], scale_error=0.01)[method]
    variance = 30000 + 10000 * (method != "fixed") + 200**2
    assert fit.errors["rate.c0"] == pytest.approx(variance**0.5, rel=0.005)


@pytest.mark.parametrize("error", [None, 0.01])
def test_a_fit_of_very_many_counts_reaches_its_minimum(error):
    session = made_up(2, 1e5, size=6)
    session.get_data().counts += 1000
    bs.set_bkg_method("joint", session=session, scale_error=error, flexibility=1)
    session.fit()
    best = bs.compare(session=session, methods=["joint"])["joint"]
    assert session.calc_stat() == pytest.approx(best.statistic, abs=0.02)


def test_each_data_set_has_a_scale_of_its_own():
    session, other = swamped(), made_up(ampl=2e-3, level=30.0, scale=1.0, size=60, seed=2)
    session.set_data(2, other.get_data())
    session.set_source(2, session.get_source())
    bs.set_bkg_method("joint", session=session, scale_error=ERROR, flexibility=1)
    session.fit()
    fit = bs.compare(session=session, methods=["joint"])["joint"]
    assert session.calc_stat() == pytest.approx(fit.statistic, abs=2e-3)
    assert session.calc_stat() == pytest.approx(session.calc_stat(1) + session.calc_stat(2))


def test_a_fit_of_ones_own_takes_the_error():
    session = swamped()
    data, folded, level = session.get_data(), session.get_model(), Const1D("level")
    level.c0, level.integrate = 30.0, False
    made = bs.make_fit(data, session.get_source(), "wstat", scale_error=ERROR).calc_stat()
    assert Fit(data, folded, bs.ProfileWStat(scale_error=ERROR)).calc_stat() == pytest.approx(made)
    both = DataSimulFit("both", [data, data.get_background()])
    models = SimulFitModel("both", [folded + level, level])
    exact, uncertain = (Fit(both, models, bs.JointCStat(scale_error=e)) for e in (0, ERROR))
    assert uncertain.calc_stat() < exact.calc_stat() - 10


def test_an_error_of_zero_changes_nothing():
    without, zero = (
        bs.diagnose(session=made_up(), nsim=20, seed=1, **given)
        for given in ({}, {"scale_error": 0})
    )
    assert str(without) == str(zero)


def test_intervals_keep_their_coverage_when_the_scale_scatters(tmp_path):
    session, nsim = swamped(), 1500
    given = {"methods": ["joint"], "nsim": nsim, "seed": 1, "flexibility": 1}
    d = bs.diagnose(session=session, scale_error=ERROR, coverage=True, **given)
    assert d["joint"].coverage["pl.ampl"] == pytest.approx(0.683, abs=3.5 * (0.22 / nsim) ** 0.5)
    totals = np.array([d.counts(i)[0].sum() for i in range(0, 256)])
    source_region, background = d.expected.reshape(2, -1).sum(axis=1)
    scatter = (source_region + (ERROR * background) ** 2) ** 0.5
    assert totals.std() == pytest.approx(scatter, rel=3.5 / (2 * totals.size) ** 0.5)
    assert source_region - background == pytest.approx(
        session_counts(session, d.truth), rel=1e-6
    )  # The truth has the stated scale.
    # Two source parameters, a level, and the part of the scale that the counts set.
    assert 3 - 3.5 * d["joint"].df.error < d["joint"].df.total < 4 + 3.5 * d["joint"].df.error
    d.write(tmp_path / "d.fits")
    again = bs.read(tmp_path / "d.fits")
    assert str(again) == str(d) and np.array_equal(again.counts(7), d.counts(7))
    assert "scale 1 +/- 10%" in str(d)


def session_counts(session, truth):
    model = session.get_model()
    model.thawedpars = [truth[par.fullname] for par in model.get_thawed_pars()]
    return model(session.get_data().channel).sum()


def test_significance_and_limits_allow_for_the_error():
    data = bs.CountData([21000], [40000], Const1D("rate"), scale=0.5)
    sigma = 1000 / (21000 + 10000 + 1000**2) ** 0.5
    found = bs.significance(data, scale_error=0.05, nsim=4000, seed=1)
    assert found.sigma == pytest.approx(sigma, abs=3.5 * found.error / 0.24)
    blank = bs.CountData([20000], [40000], Const1D("rate"), scale=0.5)
    limit = bs.upper_limit("rate.c0", id=blank, scale_error=0.05)
    assert limit.value == pytest.approx(1.645 * (30000 + 1000**2) ** 0.5, rel=0.01)


@pytest.mark.parametrize("method", [*POISSON_METHODS, "lstat"])
def test_the_sensitivity_to_the_scale_has_the_closed_form(method):
    """A scale that is 1% off moves S - aB by a hundredth of aB."""
    data = bs.CountData(np.full(20, 300), np.full(20, 400), Const1D("rate"), scale=0.5)
    d = bs.diagnose(data, methods=[method], nsim=200, seed=1)
    result = d[method]
    shift = result.scale_sensitivity["flux"] * result.bias["flux"].scatter
    assert shift == pytest.approx(40, rel=0.02)
    assert f"An error of {1 / result.scale_sensitivity['flux']:.2g}% in" in str(d)


def test_a_norm_that_runs_off_in_some_fits_is_no_more_sensitive_than_a_count_allows():
    """1% of four background counts moves nothing by a tenth of its scatter."""
    xspec()
    from absorbed import gal, part, spectrum

    session = spectrum(gal() * part("bbodyrad", "m", kT=0.6), 40)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=100, seed=1)
    norms = d["wstat"].samples["m.norm"]
    assert norms.max() > 1e6 * np.median(norms)
    assert max(d["wstat"].scale_sensitivity.values()) < 0.1


def test_a_scale_that_hardly_matters_is_not_mentioned():
    d = bs.diagnose(session=made_up(level=0.1, scale=0.1), nsim=50, seed=1)
    assert 0 < d["joint"].scale_sensitivity["flux"] < 0.05 and "An error of" not in str(d)


@pytest.mark.parametrize("error", [-0.05, 5, np.nan, "0.05", True, [0.05]])
def test_a_bad_error_is_named(error):
    session = made_up()
    before = snapshot(session)
    with pytest.raises(bs.BkgStatsError, match="scale_error must be a fraction"):
        bs.set_bkg_method("wstat", session=session, scale_error=error)
    assert snapshot(session) == before
