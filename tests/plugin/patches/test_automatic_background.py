"""The automatic background among Sherpa's commands."""

import numpy as np
import pytest
from helpers import POISSON_METHODS, made_up, power_law, quasar
from sherpa.utils.err import ArgumentErr

import sherpa_bkgstats as bs


def fitted_quasar(session=None):
    session = quasar(session=session)
    bs.set_bkg_method("joint", session=session, flexibility=3)
    spline = bs.automatic_model(session=session)
    spline.c1.set(spline.c1.val + 0.3, frozen=True)
    session.fit()
    return session, spline


@pytest.mark.parametrize(
    ("leave", "come_back"),
    [
        (lambda s: s.set_analysis("channel"), lambda s: s.set_analysis("energy")),
        (lambda s: s.group_counts(15), lambda s: s.ungroup()),
        (lambda s: s.ignore(2, 3), lambda s: s.notice(2, 3)),
    ],
)
def test_coming_back_to_the_same_bins_brings_back_the_same_model(leave, come_back):
    session, spline = fitted_quasar()
    before = session.calc_stat()
    leave(session)
    session.get_fit_plot()
    come_back(session)
    assert session.calc_stat() == before
    assert bs.automatic_model(session=session) is spline and spline.c1.frozen


def test_other_units_keep_the_model_and_relabel_it():
    session, spline = fitted_quasar()
    session.set_analysis("wavelength")
    assert bs.automatic_model(session=session) is spline
    assert spline.chosen.spectrum.units == ("Angstrom",)


def test_new_background_counts_let_the_old_splines_go():
    session = made_up()
    bs.set_bkg_method("joint", session=session, flexibility=2)
    first = bs.automatic_model(session=session)
    for change in (1, -1):
        session.get_bkg().counts += change
        assert bs.automatic_model(session=session) is not first


@pytest.mark.parametrize(("idval", "name"), [(1, "autobkg"), ("obs-2", "autobkg_obs_2")])
def test_sherpa_knows_it_by_name(ui, idval, name):
    bs.load_example(id=idval)
    bs.set_bkg_method("joint", flexibility=2)
    spline = bs.automatic_model(idval)
    assert ui.get_model_component(name) is spline and ui.get_par(f"{name}.c0") is spline.c0
    ui.freeze(name)
    ui.set_par(f"{name}.c1", -3.5)
    assert spline.thawedpars == [] and spline.c1.val == -3.5
    assert name not in ui.list_model_components()
    bs.set_bkg_method("wstat")
    with pytest.raises(ArgumentErr, match=name):
        ui.freeze(name)


@pytest.mark.parametrize("method", POISSON_METHODS)
def test_the_plotted_components_sum_to_the_model(method):
    session = quasar(power_law() + power_law(3, 2e-5, "soft"))
    session.group_width(5)
    bs.set_bkg_method(method, session=session, flexibility=2)
    *_, background = plots = session.get_model_components_plot().plots
    assert len(plots) == 3 and len(session.get_source_components_plot().plots) == 2
    np.testing.assert_allclose(sum(plot.y for plot in plots), session.get_model_plot().y)
    if method == "joint":
        np.testing.assert_allclose(session.get_model_component_plot("autobkg").y, background.y)


@pytest.mark.parametrize(
    "command",
    [
        lambda s: s.get_source_component_plot("autobkg"),
        lambda s: s.get_model_component_plot("2 * autobkg"),
        lambda s: s.calc_energy_flux(1, 2, model=bs.automatic_model(session=s)),
    ],
)
def test_it_is_not_taken_for_a_photon_spectrum(command):
    bs.set_bkg_method("joint", session=(session := made_up()), flexibility=1)
    with pytest.raises(bs.BkgStatsError, match="counts in each channel"):
        command(session)


@pytest.mark.parametrize("method", ["joint", "wstat"])
def test_each_order_is_plotted_as_in_plain_sherpa(method):
    session = made_up()
    for resp_id in (2, 3):
        session.get_data().set_response(*session.get_data().get_response(), id=resp_id)
    expected = list(session.get_order_plot().y)
    bs.set_bkg_method(method, session=session, flexibility=1)
    np.testing.assert_allclose(session.get_order_plot().y, expected)
