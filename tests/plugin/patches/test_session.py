"""Sherpa's own commands after `set_bkg_method`."""

import io
import logging
import subprocess
import sys

import numpy as np
import pytest
from helpers import BUNDLED, POISSON_METHODS, cash, made_up, power_law, quasar, snapshot, xspec
from sherpa.astro.data import DataPHA
from sherpa.astro.ui.utils import Session
from sherpa.models import Const1D, Gauss1D

import sherpa_bkgstats as bs

each_method = pytest.mark.parametrize("method", POISSON_METHODS)


def python(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


@each_method
@pytest.mark.parametrize("optimiser", ["levmar", "neldermead", "moncar"])
def test_each_optimiser_reaches_the_minimum(method, optimiser):
    session = made_up(size=30)
    session.get_source().ampl.set(1e-2, max=0.1)
    bs.set_bkg_method(method, session=session, flexibility=1)
    best = bs.compare(session=session, methods=[method])[method]
    session.set_rng(np.random.default_rng(1))
    session.set_method(optimiser)
    session.fit()
    assert session.calc_stat() == pytest.approx(best.statistic, abs=0.01)
    assert session.get_fit_results().numpoints == (60 if method == "joint" else 30)


@each_method
@pytest.mark.parametrize("name", ["3c273.pi", "acisf04938_000N002_r0043_pha3.fits"])
def test_fit_from_sherpas_default_values(ui, method, name, caplog):
    ui.load_pha(str(BUNDLED / name))
    ui.notice(0.5, 7)
    ui.set_source(ui.powlaw1d.pl)
    best = bs.compare(methods=[method])[method]
    caplog.clear()
    with caplog.at_level(logging.WARNING, "sherpa"):
        bs.set_bkg_method(method)
        ui.fit()
        ui.plot_fit_resid()
    assert ui.calc_stat() == pytest.approx(best.statistic, abs=0.01)
    assert not caplog.records


@each_method
def test_errors_projections_and_draws(method):
    session = quasar()
    model = session.get_source()
    bs.set_bkg_method(method, session=session, flexibility=2)
    best = bs.compare(session=session, methods=[method])[method]
    error = best.errors["pl.gamma"]
    session.fit()
    session.covar()
    assert session.get_covar_results().parmaxes[0] == pytest.approx(error, rel=0.02)
    session.conf(model.gamma)
    limits = session.get_conf_results()
    assert (limits.parmaxes[0] - limits.parmins[0]) / 2 == pytest.approx(error, rel=0.02)
    centre = model.gamma.val
    curve = session.get_int_proj(
        model.gamma, recalc=True, min=centre - error, max=centre + error, nloop=3
    )
    assert curve.y - best.statistic == pytest.approx([1, 0, 1], abs=0.05)
    session.set_rng(np.random.default_rng(1))
    draws = session.get_draws(niter=1500)[2][0]
    # A chain of this length holds about 100 independent draws.
    assert draws.mean() == pytest.approx(centre, abs=4 * error / 10)
    assert draws.std() == pytest.approx(error, rel=4 / 200**0.5)


@each_method
@pytest.mark.parametrize("grouped", [False, True])
def test_plots_include_the_background_and_fluxes_do_not(method, grouped):
    session = quasar()
    if grouped:
        session.group_width(10)
    data, source, flux = session.get_data(), session.get_source(), session.calc_energy_flux(0.5, 7)
    alone = data.eval_model_to_fit(session.get_model())
    per_count = session.get_fit_plot().modelplot.y / alone
    bs.set_bkg_method(method, session=session)
    background = data.get_background_scale() * bs.fitted_background(session=session)
    plot = session.get_fit_plot()
    assert background.sum() > 5
    np.testing.assert_allclose(plot.modelplot.y, per_count * (alone + background))
    np.testing.assert_allclose(session.get_resid_plot().y, plot.dataplot.y - plot.modelplot.y)
    assert session.get_model_plot().y.size >= alone.size
    assert session.get_source() is source
    assert session.calc_energy_flux(0.5, 7) == flux


def test_the_background_fit_is_plotted(ui):
    quasar(session=ui._session)
    bs.set_bkg_method("joint")
    ui.plot_bkg_fit()
    plot = ui.get_bkg_fit_plot()
    width = plot.dataplot.xhi - plot.dataplot.xlo
    assert (plot.modelplot.y * width).sum() == pytest.approx(
        (plot.dataplot.y * width).sum(), rel=0.01
    )
    assert ui.get_bkg_model() is bs.automatic_model()


def test_joint_with_the_users_model_is_sherpas_cstat():
    session = quasar()
    session.get_bkg().exposure *= 2
    session.get_bkg().areascal = 1.7
    session.set_bkg_model(power_law(0.5, 1e-5, "bkg"))
    session.set_stat("cstat")
    expected = session.calc_stat()
    best = bs.compare(session=session, methods=["joint"])["joint"]
    bs.set_bkg_method("joint", session=session)
    assert session.calc_stat() == pytest.approx(expected, rel=1e-12)
    bs.set_bkg_method(None, session=session)
    session.fit()
    assert session.calc_stat() == pytest.approx(best.statistic, abs=0.01)
    assert session.get_bkg_source().gamma.val == pytest.approx(best.values["bkg.gamma"], abs=0.02)


def test_a_channel_space_background_model_reaches_both_regions():
    session, level = made_up(), Const1D("level")
    data = session.get_data()
    source = session.get_model()(data.channel)
    session.get_bkg().units = "channel"
    session.set_bkg_full_model(level)
    bs.set_bkg_method("joint", session=session)
    expected = cash(data.counts, source + 0.5).sum() + cash(session.get_bkg().counts, 1.0).sum()
    assert session.calc_stat() == pytest.approx(expected)
    assert bs.goodness(session=session).statistic == pytest.approx(expected)


@each_method
def test_nothing_goes_stale(method):
    changes = [
        lambda s: s.ignore(3, 4),
        lambda s: s.group_counts(8),
        lambda s: s.set_source(power_law(1.2, 1e-4)),
        lambda s: s.set_backscal(1e-6),
        lambda s: s.load_pha(str(BUNDLED / "acisf07867_000N001_r0002_pha3.fits")),
    ]
    session = quasar()
    bs.set_bkg_method(method, session=session)
    for count, change in enumerate(changes, 1):
        before = session.calc_stat()
        change(session)
        fresh = quasar()
        for earlier in changes[:count]:
            earlier(fresh)
        bs.set_bkg_method(method, session=fresh)
        assert session.calc_stat() == pytest.approx(fresh.calc_stat(), rel=1e-12) != before


def test_switching_keeps_the_users_model_and_none_puts_all_back():
    plain, session = quasar(), quasar()
    plain.set_stat("wstat")
    session.set_bkg_model(power_law(0.5, 1e-5, "bkg"))
    session.set_stat("cstat")
    before, cstat = snapshot(session), session.calc_stat()
    for method in ("wstat", "joint", "fixed", "rebinned", "joint", "wstat"):
        bs.set_bkg_method(method, session=session)
        assert bs.get_bkg_method(session=session) == method
        if method in ("wstat", "joint"):
            expected = cstat if method == "joint" else plain.calc_stat()
            assert session.calc_stat() == pytest.approx(expected, rel=1e-9)
    bs.set_bkg_method(None, session=session)
    assert bs.get_bkg_method(session=session) is None
    assert snapshot(session) == before and session.calc_stat() == cstat


def test_set_stat_switches_the_method_off_and_other_sessions_never_see_it():
    session, other = quasar(), quasar()
    other.set_stat("wstat")
    expected = other.calc_stat()
    bs.set_bkg_method("joint", session=session)
    assert other.calc_stat() == expected
    session.set_stat("wstat")
    assert bs.get_bkg_method(session=session) is None and session.calc_stat() == expected


def test_sherpa_is_untouched_by_the_import_and_after_each_way_to_leave(tmp_path):
    last = python(f"""
import inspect, sys
from sherpa.astro import ui
def state():
    modules = [m for name, m in sorted(sys.modules.items()) if name in names]
    classes = [c for m in modules for c in vars(m).values() if inspect.isclass(c)]
    hookable = lambda v: callable(v) or isinstance(v, property | staticmethod)
    found = [{{k: v for k, v in vars(o).items() if hookable(v)}} for o in modules + classes]
    return found + [ui.list_stats(), ui.list_models()]
names = {{name for name in sys.modules if name.startswith("sherpa.")}}
before = state()
import sherpa_bkgstats as bs
assert state() == before
def enter(session):
    session.load_pha({str(BUNDLED / "3c273.pi")!r})
    bs.set_bkg_method("joint", session=session); bs.set_bkg_method("wstat", session=session)
    assert state() != before
ui.save(plain := {str(tmp_path / "plain")!r})
for leave in (lambda: bs.set_bkg_method(None), lambda: ui.set_stat("cstat"), ui.clean):
    enter(ui); kept = ui.get_stat(); leave()
    assert state() == before
enter(ui); ui.restore(plain)
assert state() == before
enter(ui); enter(other := ui.utils.Session()); ui.clean()
assert state() != before and bs.get_bkg_method(session=other) == "wstat"
other.clean()
print(state() == before)""")
    assert last == "True"


def test_a_statistic_that_is_set_again_or_shared_stays_the_method():
    session, other = quasar(), quasar()
    bs.set_bkg_method("joint", session=session)
    expected = session.calc_stat()
    for each in (session, other):
        each.set_stat(session.get_stat())
    assert other.calc_stat() == expected
    other.set_stat("cstat")
    assert session.calc_stat() == expected


def test_save_and_save_all_carry_over_to_a_new_process(ui, tmp_path):
    scripts, fitted, refiltered = [], [], []
    for method in POISSON_METHODS:
        ui.clean()
        ui.load_pha(str(BUNDLED / "3c273.pi"))
        ui.ungroup()
        ui.notice(0.5, 7)
        ui.set_source(ui.powlaw1d.pl)
        bs.set_bkg_method(method, min_counts=5)
        ui.fit()
        ui.save(str(tmp_path / method))
        ui.save_all(script := io.StringIO())
        scripts.append(script.getvalue())
        fitted.append(ui.calc_stat())
        ui.ignore(3, 4)
        refiltered.append(ui.calc_stat())
    restored = python(f"""
from sherpa.astro import ui
values = []
for method in {POISSON_METHODS!r}:
    ui.clean()
    ui.restore({str(tmp_path)!r} + "/" + method)
    values.append(ui.calc_stat())
    ui.ignore(3, 4)
    values.append(ui.calc_stat())
    import sherpa_bkgstats as bs
    assert bs.get_bkg_method() == method
print(*values)""")
    rerun = python(f"""
values = []
for script in {scripts!r}:
    exec(script + "values.append(calc_stat()); clean()")
print(*values)""")
    np.testing.assert_allclose(
        np.float64(restored.split()), np.c_[fitted, refiltered].ravel(), 1e-9
    )
    np.testing.assert_allclose(np.float64(rerun.split()), fitted, 1e-9)


@each_method
def test_several_data_sets_and_one_without_a_background(method):
    session, alone = quasar(), made_up()
    session.set_data("other", alone.get_data())
    session.set_source("other", alone.get_source())
    alone.get_source().gamma = session.get_source().gamma
    alone.get_source().ampl.fullname = "other.ampl"
    alone.get_data().delete_background()
    alone.set_stat("cstat")
    bs.set_bkg_method(method, session=session)
    assert session.calc_stat("other") == pytest.approx(alone.calc_stat(), rel=1e-12)
    assert session.calc_stat() == pytest.approx(session.calc_stat(1) + alone.calc_stat())
    best = bs.compare(session=session, methods=[method])[method]
    session.fit()
    assert session.calc_stat() == pytest.approx(best.statistic, abs=0.01)
    assert bs.goodness(session=session, nsim=20).statistic == pytest.approx(session.calc_stat())
    assert session.get_stat_info()[-1].statval == pytest.approx(session.calc_stat())


@each_method
def test_a_negative_model_is_led_back(method):
    session, dip = made_up(level=0.05), Gauss1D("dip")
    dip.pos.set(4, frozen=True)
    dip.fwhm.set(2, frozen=True)
    dip.ampl = -1e-3
    session.set_source(session.get_source() + dip)
    assert session.get_model()(session.get_data().channel).min() < -1
    bs.set_bkg_method(method, session=session)
    best = bs.compare(session=session, methods=[method])[method]
    session.fit()
    assert session.calc_stat() == pytest.approx(best.statistic, abs=0.02)


def test_plot_pvalue_is_refused():
    session = made_up()
    bs.set_bkg_method("wstat", session=session)
    with pytest.raises(bs.BkgStatsError, match="likelihood_ratio"):
        session.plot_pvalue(session.get_source(), session.get_source() + Const1D(), num=5)


def test_fake_pha_draws_what_it_would_without_the_method():
    counts = []
    for method in (None, "wstat"):
        session = made_up(level=50)
        bs.set_bkg_method(method, session=session)
        session.set_rng(np.random.default_rng(1))
        session.fake_pha(1, arf=session.get_arf(), rmf=session.get_rmf(), exposure=1e3)
        counts.append(session.get_data().counts)
    np.testing.assert_array_equal(*counts)


def test_plain_data_can_be_fitted_alongside():
    session, level = made_up(), Const1D("level")
    session.load_arrays(2, np.arange(5), np.array([3, 1, 4, 1, 5]))
    session.set_source(2, level)
    bs.set_bkg_method("wstat", session=session)
    session.fit()
    assert level.c0.val == pytest.approx(2.8, rel=1e-3)


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
@pytest.mark.parametrize("calls", [3, 40, 150])
def test_an_interruption_leaves_the_session_as_it_was(error, calls):
    class Failing(type(power_law())):
        left = np.inf

        def calc(self, *args, **kwargs):
            Failing.left -= 1
            if Failing.left < 0:
                raise error
            return super().calc(*args, **kwargs)

    session = quasar(Failing("pl"))
    bs.set_bkg_method("joint", session=session)
    before, Failing.left = snapshot(session), calls
    with pytest.raises(error):
        bs.diagnose(session=session, nsim=50)
    assert snapshot(session) == before


def test_commands_leave_the_session_as_it_was():
    session = quasar(power_law(1, 1))
    before = snapshot(session)
    bs.diagnose(session=session, nsim=20, coverage=True)
    bs.goodness(session=session, method="wstat", nsim=20)
    bs.significance(session=session, nsim=20)
    bs.upper_limit("flux", session=session)
    bs.wstat_grouping(session=session, nsim=200, seed=1)
    assert snapshot(session) == before


def test_a_refused_method_changes_nothing():
    session = quasar()
    bs.set_bkg_method("wstat", session=session)
    before = snapshot(session)
    for method, options in (
        ("pgstat", {}),
        ("cash", {}),
        ("joint", {"flexibility": 0}),
        ("joint", {"x": 1}),
    ):
        with pytest.raises(bs.BkgStatsError):
            bs.set_bkg_method(method, session=session, **options)
    assert snapshot(session) == before and isinstance(session.get_data(), DataPHA)
    with pytest.raises(bs.BkgStatsError, match="load_pha"):
        bs.set_bkg_method("joint", session=Session())


@each_method
def test_guess_does_what_it_does_in_plain_sherpa(method):
    found = []
    for chosen in (None, method):
        session = quasar(power_law(1, 1))
        session.set_stat("wstat")
        bs.set_bkg_method(chosen, session=session)
        session.guess()
        found.append([(par.val, par.min, par.max) for par in session.get_source().pars])
    assert found[0] == found[1] and session.get_source().ampl.max < 1
    session.fit()
    best = bs.compare(session=quasar(), methods=[method])[method]
    assert session.get_source().gamma.val == pytest.approx(best.values["pl.gamma"], abs=0.002)


def test_projections_of_a_joint_fit_take_few_evaluations(monkeypatch):
    session = quasar()
    model = session.get_source()
    bs.set_bkg_method("joint", session=session, flexibility=8)
    session.fit()
    lowest, calls, calc_stat = session.calc_stat(), [], bs.JointCStat.calc_stat
    monkeypatch.setattr(bs.JointCStat, "calc_stat", lambda *a: calls.append(1) or calc_stat(*a))
    gamma, ampl, options = model.gamma.val, model.ampl.val, {"recalc": True, "numcores": 1}
    curve = session.get_int_proj(model.gamma, min=gamma - 0.1, max=gamma + 0.1, nloop=3, **options)
    ends = {"min": (gamma - 0.1, 0.9 * ampl), "max": (gamma + 0.1, 1.1 * ampl), "nloop": (3, 3)}
    surface = session.get_reg_proj(model.gamma, model.ampl, **ends, **options)
    # Twelve fits, each of at most 20 Newton steps with 10 derivatives; the simplex takes thousands.
    assert len(calls) < 12 * 20 * 11
    assert [curve.y[1], surface.y[4]] == pytest.approx([lowest] * 2, abs=1e-3)


def absorbed_example(ui, share, method):
    xspec()
    bs.load_example(share)
    absorber, source = ui.xstbabs.gal, ui.xspowerlaw.pl
    ui.set_source(absorber * source)
    bs.set_bkg_method(method, flexibility=2)
    ui.fit()
    return absorber, source


def test_a_projection_finds_each_minimum_where_nh_rests_on_zero(ui):
    absorber, source = absorbed_example(ui, 0.3, "joint")
    curve = ui.get_int_proj(source.phoindex, recalc=True, min=1.2, max=2.8, nloop=4, numcores=1)
    columns = []
    for slope, statistic in zip(curve.x, curve.y, strict=True):
        source.phoindex.set(slope, frozen=True)
        best = bs.compare(methods=["joint"])["joint"]
        columns.append(best.values[absorber.nh.fullname])
        assert statistic == pytest.approx(best.statistic, abs=0.01)
    assert columns[0] < 1e-6 and columns[-1] > 0.1


@pytest.mark.parametrize("method", ["joint", "wstat"])
def test_guess_after_a_fit_of_xspec_models_keeps_the_answer_within_the_limits(ui, method, caplog):
    _, source = absorbed_example(ui, 0.3, method)
    before = snapshot(ui._session)
    ui.guess()
    assert snapshot(ui._session) == before and "exclude the present values" in caplog.text
    source.norm = 1
    ui.guess()
    assert source.norm.max < 1e3


@each_method
def test_the_statistic_has_one_name_in_every_output(method):
    session, shown = made_up(size=30), io.StringIO()
    bs.set_bkg_method(method, session=session, flexibility=1)
    session.fit()
    session.covar()
    session.show_stat(outfile=shown)
    results = [session.get_fit_results(), session.get_covar_results(), *session.get_stat_info()]
    results.append(bs.make_fit(session.get_data(), session.get_source(), method).fit())
    names = {session.get_stat_name(), shown.getvalue().split()[1], *(r.statname for r in results)}
    assert names == {f"bkgstats_{method}"}
