"""The quick form of XSPEC's gabs gives what XSPEC does."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, power_law, quasar, snapshot, xspec
from hypothesis import given
from hypothesis import strategies as st

import sherpa_bkgstats as bs
from sherpa_bkgstats.plugin.convert import absorption_line

if HAS_XSPEC:
    import absorbed
    import models


def factor_of(line, continuum=None):
    session = quasar(line * (continuum or power_law()))
    return fitter_of(session).inputs.model.expression.terms[0].factors[0]


@pytest.fixture(scope="module")
def factor():
    return factor_of(xspec().XSgabs("line"))


@given(st.floats(-1.5, 1.3), st.floats(-3.5, 1), st.floats(-4, 4))
def test_the_shortcut_gives_xspecs_transmission(factor, energy, width, strength):
    point = 10**energy, 10**width, 10**strength
    true = np.maximum(factor.function(point), 1e-25)
    assert np.log(np.maximum(factor.shortcut(point), 1e-25)) == pytest.approx(
        np.log(true), rel=1e-4, abs=1e-4
    )


@pytest.mark.parametrize("point", [(3.004, 0.0, 0.1), (3.0, 0.1, 0.0), (0.0, 0.1, 1.0)])
def test_xspecs_special_cases_are_kept(factor, point):
    np.testing.assert_array_equal(factor.shortcut(point), factor.function(point))


def test_the_shortcut_follows_links_and_frozen_values():
    line, leader = xspec().XSgabs("line"), power_law()
    line.LineE = 2 * leader.gamma
    line.Sigma.set(0.2, frozen=True)
    factor = factor_of(line, leader)
    np.testing.assert_allclose(factor.shortcut((0.5, 1.7)), factor.function((0.5, 1.7)), 1e-5)


def test_there_is_no_shortcut_where_xspec_disagrees(monkeypatch):
    line, call = xspec().XSgabs("line"), absorption_line.compiled_call
    monkeypatch.setattr(absorption_line, "compiled_call", lambda *given: call(*given) ** 1.01)
    assert factor_of(line).shortcut is None


def test_a_fit_calls_xspec_seldom_and_ends_at_sherpas_statistic(monkeypatch):
    xspec()
    session, quick, slow = absorbed.spectrum(models.absorption_line(), 1000), [], []
    line, kernel = session.get_source().parts[0].parts[1], absorption_line._transmission
    monkeypatch.setattr(absorption_line, "_transmission", lambda *a: quick.append(a) or kernel(*a))
    line._calc = lambda *a, calc=line._calc: slow.append(a) or calc(*a)
    before, fit = snapshot(session), bs.compare(session=session, methods=["wstat"])["wstat"]
    assert 0 < len(slow) < len(quick) and snapshot(session) == before
    session.set_stat("wstat")
    session.get_source().thawedpars = list(fit.values.values())
    assert session.calc_stat() == pytest.approx(fit.statistic, abs=1e-3)
