"""XSPEC's slow calls serve later commands, and change none of their results."""

import numpy as np
import pytest
from helpers import quasar

import sherpa_bkgstats as bs
from sherpa_bkgstats.plugin.convert import remembering
from sherpa_bkgstats.plugin.convert.guarding import GuardedModel

EDGES = np.linspace(0.5, 8, 200)
GRID = EDGES[:-1], EDGES[1:]
POINTS = [(0.0,), (0.5,), (2.0,), (7.0,)]


@pytest.fixture(autouse=True)
def made(monkeypatch):
    """List the calls that reach a model. All of them count as slow."""
    points, call = [], GuardedModel.__call__
    monkeypatch.setattr(GuardedModel, "__call__", lambda s, p: points.append(p) or call(s, p))
    monkeypatch.setattr(remembering, "_SLOW", -1.0)
    return points


def values_of(model, grid=GRID, points=POINTS):
    """Return a model at some values of its first parameter, as a new command would find it."""
    free = model.pars[:1]
    function = remembering.remembering(GuardedModel(model, free, grid), model, free, grid)
    return np.array([function(point) for point in points])


def true_values(model, grid=GRID):
    model.cache_clear()
    rest = [par.val for par in model.pars[1:]]
    return np.array([model.calc([*point, *rest], *grid) for point in POINTS])


def test_a_second_command_calls_each_factor_once_and_gives_the_same(xs, made):
    def diagnosis():
        made.clear()
        session = quasar(xs.XSTBabs("gal") * xs.XScutoffpl("cut"))
        return bs.diagnose(session=session, methods=["joint"], nsim=20, seed=1), len(made)

    (first, cold), (second, warm) = diagnosis(), diagnosis()
    assert first == second and warm == 2 and cold > 100


@pytest.mark.parametrize(
    "change",
    [
        lambda xs, model: xs.set_xsabund("wilm"),
        lambda xs, model: xs.set_xsxsect("obcm"),
        lambda xs, model: model.Redshift.set(0.4),
    ],
)
def test_calls_under_other_settings_are_kept_apart(xs, change):
    model = xs.XSzphabs()
    before = values_of(model)
    change(xs, model)
    np.testing.assert_array_equal(values_of(model), true_values(model))
    assert not np.array_equal(before, true_values(model))
    assert len(remembering._store._kept) == 2 * len(POINTS)


def test_calls_of_other_models_and_on_other_grids_are_kept_apart(xs):
    shifted = EDGES[:-1] + 0.1, EDGES[1:] + 0.1
    for model, grid in ((xs.XSphabs(), GRID), (xs.XSwabs(), GRID), (xs.XSwabs(), shifted)):
        np.testing.assert_array_equal(values_of(model, grid), true_values(model, grid))
    assert len(remembering._store._kept) == 3 * len(POINTS)


def test_a_model_that_has_changed_unseen_is_called_again(xs, monkeypatch):
    """With no column it is the same as before, which must not vouch for the other calls."""
    model, calc = xs.XSphabs(), xs.XSphabs.calc
    before = values_of(model)
    monkeypatch.setattr(xs.XSphabs, "calc", lambda *given: calc(*given).astype(float) ** 2)
    np.testing.assert_array_equal(values_of(model), before**2)


def test_a_users_own_model_is_always_called(xs, made):
    class Own(xs.XSphabs):
        pass

    for _ in range(2):
        values_of(Own() * xs.XSphabs("other"))
    assert made == 2 * POINTS


def test_the_calls_that_were_used_longest_ago_make_room(xs, made, monkeypatch):
    monkeypatch.setattr(remembering, "_MAX_BYTES", 3 * 4 * GRID[0].size)
    first, second, third, fourth = (0.5,), (1.0,), (2.0,), (7.0,)
    values_of(xs.XSphabs(), points=[first, second, third, first, fourth, third, first, second])
    assert made == [first, second, third, first, fourth, second]
