"""A fit's errors come with a warning if the data allow a value far outside them."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, made_up, power_law
from sherpa.models.basic import NormGauss1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.observed.uniqueness import (
    OtherSolution,
    _contrast,
    other_solutions,
)
from sherpa_bkgstats.likelihood.methods import METHODS

if HAS_XSPEC:
    import absorbed

FIXED = METHODS["fixed"]


def line(name, energy, counts):
    model = NormGauss1D(name)
    model.pos.set(energy, min=1, max=7)
    model.fwhm.set(0.2, frozen=True)
    model.ampl.set(counts, min=0)
    return model


def two_lines(second, strength=0.15):
    """Return the expected counts of a flat spectrum with two lines, and the spectrum's model."""
    session, flat = made_up(), power_law(gamma=0, ampl=1.0)
    flat.gamma.freeze()
    flat.ampl.freeze()
    data, background = session.get_data(), session.get_bkg()
    session.set_source(flat)
    flat.ampl = 5 / session.get_model()(data.channel).mean()
    unit = flat.ampl.val
    counts = strength * unit
    session.set_source(flat + line("a", 2.5, counts) + line("b", 5.5, second * counts))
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
    (other,) = (own for own in other_solutions(fitter, METHODS["wstat"], fit) if not own.shoulder)
    fitted.pos = 5.5
    session.set_stat("wstat")
    session.fit()
    assert other.value == pytest.approx(fitted.pos.val, abs=0.01)
    assert other.rise == pytest.approx(session.calc_stat() - fit.statistic, abs=0.02)


def test_the_twin_of_a_strong_line_is_found_behind_its_barrier():
    session, flat, unit = two_lines(second=1.0, strength=0.6)
    session.set_source(flat + line("line", 2.5, 0.6 * unit))
    (note,) = (own for own in bs.compare(session=session, methods=["wstat"]).notes if "sec" in own)
    places = re.search(r"pos = (\S+) .* at (\S+)", note).groups()
    assert sorted(map(float, places)) == pytest.approx([2.5, 5.5], abs=0.02)


def test_the_warning_has_the_digits_that_tell_two_solutions_apart():
    fit = SimpleNamespace(values={"z": 0.10512}, errors={"z": 1e-4})
    text = _contrast(fit, OtherSolution(False, 2.0, "z", 0.10547))
    assert text.startswith("z = 0.10512 +/- 0.0001, but at 0.10547 ")


@pytest.mark.parametrize(("strength", "warned"), [(0.2, True), (0.25, False)])
def test_a_weaker_line_is_a_second_solution_if_it_fits_within_a_rise_of_five(strength, warned):
    session, flat, unit = two_lines(second=0.5, strength=strength)
    session.set_source(flat + (fitted := line("line", 2.5, strength * unit)))
    result = bs.compare(session=session, methods=["wstat"])
    fitted.pos = 5.5
    session.set_stat("wstat")
    session.fit()
    assert (rise := session.calc_stat() - result["wstat"].statistic) > 1
    assert any("second" in note for note in result.notes) == (rise < 5) == warned


@pytest.mark.parametrize(
    ("source", "seed", "name"),
    [("edge * powerlaw", 6, "edge.edgeE"), ("cutoffpl", 3, "cut.HighECut")],
)
def test_a_profile_that_is_still_low_at_three_errors_gets_a_warning(xs, source, seed, name):
    session = absorbed.spectrum(source, 300, seed=seed)
    result = bs.compare(session=session, methods=["wstat"])
    fit = result["wstat"]
    far = fit.values[name] + 3 * fit.errors[name]
    (note,) = (own for own in result.notes if "three errors from the fit" in own)
    place, rise = map(
        float, re.search(r"at (\S+) its statistic differs by (\S+)\. ", note).groups()
    )
    for parameter in session.get_source().get_thawed_pars():
        parameter.set(far if parameter.fullname == name else fit.values[parameter.fullname])
        parameter.frozen = parameter.fullname == name
    session.set_stat("wstat")
    session.fit()
    assert place == pytest.approx(far, rel=0.005)
    assert rise == pytest.approx(session.calc_stat() - fit.statistic, abs=0.1)


def test_methods_that_leave_the_same_shape_in_doubt_share_one_example(xs):
    session = absorbed.spectrum("cutoffpl", 300, seed=3)
    (note,) = bs.compare(session=session, methods=["joint", "wstat", "fixed"]).notes
    assert note.count("cut.HighECut") == 1 and "(likewise for wstat, fixed)" in note


def test_twins_that_swap_their_names_are_no_second_solution(xs):
    twins = absorbed.pl("soft", PhoIndex=4) + absorbed.pl("hard", PhoIndex=1)
    fitter = fitter_of(absorbed.spectrum(twins, 200))
    fit = fitter.fit(FIXED, errors=True)
    apart = abs(fit.values["soft.PhoIndex"] - fit.values["hard.PhoIndex"])
    assert apart > 3 * min(fit.errors["soft.PhoIndex"], fit.errors["hard.PhoIndex"])
    assert not list(other_solutions(fitter, FIXED, fit))
