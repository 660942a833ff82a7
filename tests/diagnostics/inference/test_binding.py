"""An interval or an upper limit that rests on a parameter's limit says so."""

import pytest
from helpers import HAS_XSPEC, xspec

import sherpa_bkgstats as bs

if HAS_XSPEC:
    import absorbed


@pytest.fixture(autouse=True)
def _only_limits(no_simulations):
    """Leave an end nothing but the limits to move with."""
    xspec()


def warned(result, name=""):
    return [n for n in result.notes if "rests on the limit" in n and name in n.split(" rests")[0]]


def parameter(session, name):
    return next(par for par in session.get_source().pars if par.fullname == name)


def test_a_cut_off_is_closed_below_by_the_limit_of_the_slope():
    session = absorbed.spectrum("cutoffpl", 30)
    usual = bs.measure(session=session, seed=1)
    assert "cut.PhoIndex at -3," in "".join(warned(usual, "cut.HighECut"))
    assert not warned(usual, "flux")
    parameter(session, "cut.PhoIndex").min = -2
    narrow = bs.measure(session=session, seed=1)
    assert narrow["cut.HighECut"].low > 1.1 * usual["cut.HighECut"].low
    assert narrow["flux"].low == pytest.approx(usual["flux"].low, rel=0.02, abs=0)


def test_a_limit_that_holds_up_the_best_fit_counts_for_the_parameter_itself():
    session = absorbed.spectrum("powerlaw", 300)
    free = bs.measure(session=session, seed=1)
    assert not warned(free)
    parameter(session, "pl.PhoIndex").set(2.5, min=free["pl.PhoIndex"].high)
    assert warned(bs.measure(session=session, seed=1), "pl.PhoIndex")


def test_no_absorption_is_a_limit_of_nature_and_gets_no_warning():
    m = bs.measure(session=absorbed.spectrum("powerlaw, nH at 0", 100, seed=2), seed=1)
    assert m["gal.nH"].value == 0 and not warned(m)


def test_an_upper_limit_that_moves_with_another_parameters_limit_says_so():
    session = absorbed.spectrum("powerlaw", 100)
    free = bs.upper_limit("gal.nH", session=session)
    parameter(session, "pl.PhoIndex").max = 2
    bound = bs.upper_limit("gal.nH", session=session)
    assert not warned(free) and "pl.PhoIndex at 2," in warned(bound)[0]
    assert free.value - bound.value > (free.value - free.best) / 20  # what a warning stands for
