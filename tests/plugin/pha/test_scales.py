"""Scales that differ from channel to channel and from region to region, against closed forms."""

import numpy as np
import pytest
from helpers import cash, made_up, power_law
from sherpa.astro.data import DataPHA

import sherpa_bkgstats as bs

RAMP = np.linspace(1, 2, 100)


def uneven(backgrounds):
    """Return a session, and the area times exposure of its source region and its backgrounds."""
    session = made_up(level=6, backscal=RAMP**2, areascal=3 / RAMP[::-1], exposure=2e3)
    data, sizes = session.get_data(), [2e3 * RAMP**2 * 3 / RAMP[::-1]]
    data.backscal, data.areascal = 0.5 * RAMP[::-1], 0.8
    if backgrounds == 2:
        counts = np.random.default_rng(2).poisson(2.0, 100)
        data.set_background(DataPHA("b", data.channel, counts, exposure=5e2, backscal=4.0), 2)
        sizes.append(np.full(100, 2e3))
    return session, 1e3 * 0.5 * RAMP[::-1] * 0.8, sizes


@pytest.mark.parametrize("backgrounds", [1, 2])
def test_a_constant_background_follows_each_regions_area(backgrounds):
    session, source_size, sizes = uneven(backgrounds)
    data = session.get_data()
    source = session.get_model()(data.channel)
    observed = sum(session.get_bkg(1, key).counts for key in data.background_ids)
    rate = observed.sum() / np.sum(sizes)  # the best constant, for the background region alone
    bs.set_bkg_method("joint", session=session, flexibility=1)
    expected = cash(data.counts, source + rate * source_size) + cash(observed, rate * sum(sizes))
    assert session.calc_stat() == pytest.approx(expected.sum(), rel=1e-6)
    for key, size in enumerate(sizes, 1):
        shown = session.get_bkg_model(1, key)(data.channel)
        np.testing.assert_allclose(shown, rate * size, rtol=1e-6)


def test_compare_scales_the_users_background_model_as_sherpa_does():
    session, model = uneven(1)[0], power_law(0, 1e-4, "bkg")
    session.set_bkg_model(model)
    best = bs.compare(session=session, methods=["joint"])["joint"]
    for parameter in (*session.get_source().get_thawed_pars(), *model.get_thawed_pars()):
        parameter.val = best.values[parameter.fullname]
    session.set_stat("cstat")
    assert best.statistic == pytest.approx(session.calc_stat(), rel=1e-9)


@pytest.mark.parametrize(("peak", "warned"), [(1.07, False), (1.10, True)])
def test_a_group_whose_mid_range_is_over_2_percent_from_its_mean_is_pointed_out(peak, warned):
    # In a group of four, (1 + peak) / 2 over (3 + peak) / 4 is 1.017 and 1.024.
    session = made_up()
    session.get_data().backscal = np.resize([1, 1, 1, peak], 100)
    session.group_width(4)
    notes = bs.compare(session=session, methods=["wstat"]).notes
    assert any("In 25 groups" in note for note in notes) == warned
