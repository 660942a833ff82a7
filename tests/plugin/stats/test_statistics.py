"""The Stat classes with no session, against Sherpa's own."""

import numpy as np
import pytest
from helpers import POISSON_METHODS, cash, made_up, power_law, quasar
from sherpa.data import DataSimulFit
from sherpa.fit import Fit
from sherpa.models import SimulFitModel
from sherpa.stats import CStat, WStat

import sherpa_bkgstats as bs


@pytest.mark.parametrize("grouped", [False, True])
@pytest.mark.parametrize("vary", [None, "backscal", "areascal", "exposure"])
def test_wstat_equals_sherpas(grouped, vary):
    session = quasar()
    data, background = session.get_data(), session.get_bkg()
    if vary == "exposure":
        background.exposure *= 3.3
    elif vary:
        setattr(data, vary, getattr(data, vary) * np.linspace(0.8, 1.3, 1024))
        setattr(background, vary, getattr(background, vary) * np.linspace(2, 1, 1024))
    if grouped:
        session.group_width(7)
    session.ignore(2, 2.5)
    ours, sherpas = (s.calc_stat(data, session.get_model()) for s in (bs.ProfileWStat(), WStat()))
    assert ours[0] == pytest.approx(sherpas[0], rel=1e-9)
    np.testing.assert_allclose(ours[1], sherpas[1], atol=1e-6)


def test_a_statistic_follows_changes_to_the_data():
    session, stat = quasar(), bs.ProfileWStat()
    data, model = session.get_data(), session.get_model()
    for change in (lambda: data.ignore(3, 4), lambda: np.put(data.counts, 100, 50), data.group):
        before = stat.calc_stat(data, model)[0]
        change()
        assert stat.calc_stat(data, model)[0] == pytest.approx(WStat().calc_stat(data, model)[0])
        assert stat.calc_stat(data, model)[0] != before


def test_fixed_adds_the_scaled_background():
    session = quasar()
    data, model = session.get_data(), session.get_model()
    mean = data.eval_model_to_fit(model) + data.get_background_scale() * session.get_bkg().get_dep(
        True
    )
    assert Fit(data, model, bs.FixedBkgCStat()).calc_stat() == pytest.approx(
        cash(data.get_dep(True), mean).sum(), rel=1e-12
    )


def test_joint_equals_cstat_on_both_regions():
    session = quasar()
    session.set_bkg_model(power_law(0.5, 1e-5, "bkg"))
    both = DataSimulFit("both", [session.get_data(), session.get_bkg()])
    models = SimulFitModel("both", [session.get_model(), session.get_bkg_model()])
    expected = CStat().calc_stat(both, models)[0]
    assert bs.JointCStat().calc_stat(both, models)[0] == pytest.approx(expected, rel=1e-12)
    made = bs.make_fit(
        session.get_data(), session.get_source(), "joint", background=session.get_bkg_source()
    )
    assert made.calc_stat() == pytest.approx(expected, rel=1e-12)
    with pytest.raises(bs.BkgStatsError, match="accounts for the background itself"):
        bs.ProfileWStat().calc_stat(both, models)
    with pytest.raises(bs.BkgStatsError, match="not in the fit"):
        bs.JointCStat().calc_stat(session.get_data(), session.get_model())


@pytest.mark.parametrize("method", POISSON_METHODS)
def test_make_fit_reaches_the_minimum_that_compare_finds(method):
    session = made_up()
    expected = bs.compare(session=session, methods=[method])[method].statistic
    result = bs.make_fit(session.get_data(), session.get_source(), method).fit()
    assert result.statval == pytest.approx(expected, abs=0.01)


def test_the_profiled_background_is_public():
    session = made_up()
    data, model = session.get_data(), session.get_model()
    level = bs.ProfileWStat().fitted_background(data, model)
    value = cash(data.counts, model(data.channel) + 0.5 * level) + cash(
        session.get_bkg().counts, level
    )
    assert value.sum() == pytest.approx(WStat().calc_stat(data, model)[0], rel=1e-9)


@pytest.mark.parametrize("cache", [True, False])
def test_a_step_of_the_background_does_not_fold_the_source_again(cache):
    session = made_up()
    source = session.get_source()
    fit = bs.make_fit(session.get_data(), source, "joint", flexibility=8)
    calls, calc = [], source.calc
    vars(source)["calc"] = lambda *args, **kwargs: calls.append(1) or calc(*args, **kwargs)
    result = fit.fit(cache=cache)
    # Of the 11 evaluations for a Jacobian, 8 move the spline alone.
    assert (len(calls) < result.nfev / 2) == cache
    assert result.statval == fit.calc_stat()
