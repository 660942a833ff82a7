"""A fit's errors come with a warning if the data allow a value far outside them."""

import numpy as np
import pytest
from helpers import fitter_of, made_up, power_law
from sherpa.models.basic import NormGauss1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.observed.uniqueness import other_solutions
from sherpa_bkgstats.likelihood.methods import METHODS

FIXED = METHODS["fixed"]


def line(name, energy, counts):
    model = NormGauss1D(name)
    model.pos.set(energy, min=1, max=7)
    model.fwhm.set(0.2, frozen=True)
    model.ampl.set(counts, min=0)
    return model


def two_lines(second):
    """Return the expected counts of a flat spectrum with two lines, and the spectrum's model."""
    session, flat = made_up(), power_law(gamma=0, ampl=1.0)
    flat.gamma.freeze()
    flat.ampl.freeze()
    data, background = session.get_data(), session.get_bkg()
    session.set_source(flat)
    flat.ampl = 5 / session.get_model()(data.channel).mean()
    unit = flat.ampl.val
    session.set_source(flat + line("a", 2.5, 0.15 * unit) + line("b", 5.5, 0.15 * second * unit))
    background.counts = np.full(data.size, 2.0)
    data.counts = np.round(session.get_model()(data.channel) + 2 * data.get_background_scale())
    return session, flat, unit


def test_a_line_with_two_places_gets_a_warning_that_sherpa_confirms():
    session, flat, unit = two_lines(second=0.95)
    session.set_source(flat + (fitted := line("line", 2.5, 0.15 * unit)))
    with pytest.warns(
        bs.BkgStatsWarning, match=r"second solution: wstat fits line.pos = 2.5 .* 5.5"
    ):
        fit = bs.compare(session=session, methods=["wstat"])["wstat"]
    fitter = fitter_of(session)
    (other,) = other_solutions(fitter, METHODS["wstat"], fit)
    fitted.pos = 5.5
    session.set_stat("wstat")
    session.fit()
    assert other.value == pytest.approx(fitted.pos.val, abs=0.01)
    assert other.rise == pytest.approx(session.calc_stat() - fit.statistic, abs=0.02)


def test_a_clearly_weaker_line_is_no_second_solution():
    session, flat, unit = two_lines(second=0.5)
    session.set_source(flat + line("line", 2.5, 0.15 * unit))
    assert not any("second" in note for note in bs.compare(session=session).notes)


def test_twins_that_swap_their_names_are_no_second_solution():
    session, _, _ = two_lines(second=1.0)
    fitter = fitter_of(session)
    fit = fitter.fit(FIXED, errors=True)
    assert fit.errors["a.pos"] < 0.1
    assert not list(other_solutions(fitter, FIXED, fit))
