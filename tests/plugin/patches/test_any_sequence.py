"""The statistic depends on a session's state, and not on the commands that led there."""

import copy

import numpy as np
import pytest
from helpers import POISSON_METHODS, made_up
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sherpa.astro.ui.utils import Session

import sherpa_bkgstats as bs

SIZE = 48
# Few bands and widths, so that a sequence often comes back to bins that it has had.
BANDS = st.sampled_from([(1, SIZE), (5, 40), (9, SIZE)])


def spectrum(method):
    session = made_up(size=SIZE, level=3)
    bs.set_bkg_method(method, session=session, flexibility=3)
    return session


class Commands(RuleBasedStateMachine):
    """Runs commands on one session, and keeps its own record of the parameters."""

    def __init__(self, method, folder):
        super().__init__()
        self.method, self.session = method, spectrum(method)
        self.path, self.saved = str(folder / "saved"), None
        self.source, self.splines = {}, {}
        if method == "joint":
            self.set_the_background("c1", 0.9, hold=True)

    def bins(self):
        data = self.session.get_data()
        return tuple(data.apply_filter(data.channel**2))

    def in_units(self, low, high):
        edges = np.linspace(0.5, 8, SIZE + 1)
        ends = (edges[low - 1] + 0.01, edges[high] - 0.01)
        by_units = {"energy": ends, "wavelength": (12.3984 / ends[1], 12.3984 / ends[0])}
        return by_units.get(self.session.get_analysis(), (low, high))

    @rule(band=BANDS)
    def notice(self, band):
        self.session.notice()
        self.session.notice(*self.in_units(*band))

    @rule()
    def ignore(self):
        self.session.ignore(*self.in_units(20, 23))

    @rule(how=st.sampled_from([("group_width", 2), ("group_counts", 12)]))
    def group(self, how):
        getattr(self.session, how[0])(how[1])

    @rule()
    def ungroup(self):
        self.session.ungroup()

    @rule(units=st.sampled_from(["energy", "channel", "wavelength"]))
    def set_analysis(self, units):
        self.session.set_analysis(units)

    @rule(value=st.sampled_from([1.2, 1.7]), frozen=st.booleans())
    def set_the_slope(self, value, frozen):
        self.session.set_par(self.session.get_source().gamma, value, frozen=frozen)
        self.source = self.source | {"gamma": (value, frozen)}

    @precondition(lambda self: self.method == "joint")
    @rule(name=st.sampled_from(["c0", "c2"]), value=st.sampled_from([0.7, 1.4]), hold=st.booleans())
    def set_the_background(self, name, value, hold):
        self.session.set_par(f"autobkg.{name}", value)
        (self.session.freeze if hold else self.session.thaw)(f"autobkg.{name}")
        edits = self.splines.get(self.bins(), {}) | {name: (value, hold)}
        self.splines = self.splines | {self.bins(): edits}

    @rule()
    def plot_other_bins_and_come_back(self):
        data = self.session.get_data()
        noticed = copy.copy(data.mask)
        self.session.ignore(*self.in_units(30, 33))
        self.session.get_model_plot()
        data.mask = noticed

    @rule()
    def save(self):
        self.saved = self.source, self.splines
        self.session.save(self.path, clobber=True)

    @precondition(lambda self: self.saved)
    @rule(anew=st.booleans())
    def restore(self, anew):
        self.session = Session() if anew else self.session
        self.source, self.splines = self.saved
        self.session.restore(self.path)

    @invariant()
    def a_fresh_session_agrees(self):
        fresh, data = spectrum(self.method), self.session.get_data()
        new = fresh.get_data()
        if data.grouped:
            new.grouping = data.grouping
            new.group()
        new.units, new.mask = data.units, copy.copy(data.mask)
        edits = [(fresh.get_source(), self.source)]
        if self.bins() in self.splines:
            edits.append((bs.automatic_model(session=fresh), self.splines[self.bins()]))
        for model, settings_of in edits:
            for name, (value, frozen) in settings_of.items():
                getattr(model, name).set(value, frozen=frozen)
        ours, expected = (session.get_stat_info()[-1] for session in (self.session, fresh))
        assert (ours.statval, ours.dof) == (
            pytest.approx(expected.statval, rel=1e-12),
            expected.dof,
        )


@pytest.mark.parametrize("method", POISSON_METHODS)
def test_any_sequence_of_commands(method, tmp_path):
    examples = 20 if method == "joint" else 5
    chosen = settings(max_examples=examples, stateful_step_count=20, phases=[Phase.generate])
    run_state_machine_as_test(lambda: Commands(method, tmp_path), settings=chosen)
