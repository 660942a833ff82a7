"""Models that keep something from call to call, and the caches that spare slow ones."""

import time

import numpy as np
import pytest
from helpers import quasar, snapshot, xspec
from sherpa.models import ArithmeticModel, Parameter
from sherpa.models.model import modelCacher1d

import sherpa_bkgstats as bs
from sherpa_bkgstats.plugin.convert.guarding import GuardedModel

EDGES = np.linspace(0.5, 8, 200)
GRID = EDGES[:-1], EDGES[1:]


class Slope(ArithmeticModel):
    """A power law that counts its calls."""

    def __init__(self, name="slope", seconds=0.0):
        self.gamma = Parameter(name, "gamma", 1.9, -5, 5)
        self.ampl = Parameter(name, "ampl", 2e-4, 0)
        self.calls, self.seconds = [], seconds
        super().__init__(name, (self.gamma, self.ampl))

    @modelCacher1d
    def calc(self, p, lo, hi, *args, **kwargs):
        self.calls.append(p[0])
        time.sleep(self.seconds)
        return p[1] * (hi - lo) * lo ** -p[0] * self.spoilt()

    def spoilt(self):
        return 1.0


class Brittle(Slope):
    """A slope in the range ``harmful`` spoils all later calls, until one in ``healing`` comes."""

    def __init__(self, harmful, healing=(2.5, 3.5), factor=np.inf):
        self.harmful, self.healing, self.factor = harmful, healing, factor
        super().__init__("brittle")
        self.cache = 0

    def spoilt(self):
        for x in self.calls[-2::-1]:
            if self.healing[0] < x < self.healing[1]:
                break
            if self.harmful[0] <= x <= self.harmful[1]:
                return self.factor
        return 1.0


def guarded(model):
    return GuardedModel(model, model.get_thawed_pars(), GRID)


@pytest.mark.parametrize(("harmful", "factor"), [((5, 5), np.inf), ((5, 5), 2), ((4, 4.5), np.inf)])
def test_a_harmful_call_spoils_no_other(harmful, factor):
    model, sound = Brittle(harmful, factor=factor), Slope()
    function = guarded(model)
    for gamma in np.clip(np.random.default_rng(1).uniform(-6, 6, 200), -5, 5).tolist():
        found = function((gamma, 1.0))
        if not harmful[0] <= gamma <= harmful[1]:
            np.testing.assert_array_equal(found, sound.calc([gamma, 1.0], *GRID))
    assert np.isnan(function((harmful[0], 1.0))).all()
    np.testing.assert_array_equal(model(*GRID), sound(*GRID))


def test_a_sound_model_is_tested_once_at_each_limit():
    function = guarded(model := Slope())
    slopes = [1.0, 5.0, 2.0, 5.0, -5.0, 3.0]
    for k, gamma in enumerate(slopes):
        function((gamma, 1.0 + k))
    assert model.calls == [1.9, 1.0, 5.0, 1.9, 2.0, 5.0, -5.0, 1.9, 3.0]


def test_a_model_that_stays_broken_is_named_with_the_cure():
    session = quasar(Brittle((5, 5), healing=(0, 0)))
    with pytest.raises(bs.BkgStatsError, match=r"brittle.gamma = 5.*narrow its limits"):
        bs.compare(session=session)


def test_nthcomp_survives_a_search_of_its_whole_range():
    """Its own lower limit of kT_bb leaves it infinite at ordinary values."""
    model = xspec().XSnthComp("hot")
    model.kT_bb.set(0.2, frozen=False)
    model.kT_e.set(3, frozen=True)
    model.norm, model.cache = 2e-4, 0
    session = quasar(model)
    session.set_stat("wstat")
    before = session.calc_stat()
    assert np.isnan(GuardedModel(model, [model.kT_bb], GRID)((model.kT_bb.min,))).all()
    assert session.calc_stat() == before
    fit = bs.compare(session=session, methods=["wstat"])["wstat"]
    assert session.calc_stat() == before
    model.kT_bb.min, model.thawedpars = 0.01, [2, 0.1, 2e-4]
    session.fit()
    assert fit.statistic == pytest.approx(session.calc_stat(), abs=0.05)


def test_a_slow_part_is_not_called_again_when_only_another_changes():
    slow, quick = Slope("slow", seconds=1e-3), Slope("quick")
    session = quasar(slow / quick)
    function, before = guarded(slow / quick), snapshot(session)
    for gamma in np.linspace(0, 1, 30).tolist():
        found = function((1.0, 1.0, gamma, 1.0))
        np.testing.assert_allclose(found, GRID[0] ** (gamma - 1))
    assert len(slow.calls) < 6 and len(quick.calls) > 30
    assert snapshot(session) == before and (slow.cache, vars(slow)["_cache"]) == (Slope().cache, {})
