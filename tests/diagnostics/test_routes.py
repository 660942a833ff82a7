"""A run checks its fits against the true model."""

from dataclasses import replace

import cases
import numpy as np
import pytest
from helpers import public, quasar, xspec

import sherpa_bkgstats as bs
from sherpa_bkgstats.fitting.emulation import emulator


def spoil_tables(monkeypatch, finer_too):
    """Give tables whose slope moves in coarse steps, so that fits stop short of their minimum."""
    tabulate = emulator.tabulate

    def spoilt(factor, response, grids, values, tolerance):
        table = tabulate(factor, response, grids, values, tolerance)
        if tolerance < 5e-5 and not finer_too:
            return table
        return replace(
            table, entries=np.repeat(table.entries[::3], 3, axis=0)[: len(table.entries)]
        )

    monkeypatch.setattr(emulator, "tabulate", spoilt)


@pytest.mark.parametrize(
    ("finer_too", "route", "remedy"), [(False, "emulated", "finer"), (True, "exact", "true model")]
)
def test_wrong_tables_are_caught_and_replaced(finer_too, route, remedy, monkeypatch):
    options = {"session": quasar(), "methods": ["wstat"], "nsim": 30, "seed": 1}
    right = bs.diagnose(**options)
    spoil_tables(monkeypatch, finer_too)
    with pytest.warns(bs.BkgStatsWarning, match=f"fitted again with (the )?{remedy}"):
        mended = bs.diagnose(**options)
    assert mended.route == route and not right.notes
    np.testing.assert_allclose(mended["wstat"].statistics, right["wstat"].statistics, atol=0.01)
    fits = mended.comparison["wstat"], right.comparison["wstat"]
    assert fits[0].errors == pytest.approx(fits[1].errors, rel=0.01, abs=0)


def test_columns_that_run_away_do_not_cost_the_tables():
    """wstat turns some faint replicates into a spike behind the largest column there is."""
    xspec()
    import absorbed

    session = absorbed.spectrum("zphabs * zpowerlw", 30)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=2000, seed=1)
    assert d["wstat"].samples["z.nH"].max() > 1000 and d.route == "emulated"


@pytest.mark.parametrize("name", ["tight limits", "narrow line, free energy"])
def test_a_costly_search_goes_on_where_it_finds_lower_minima(name):
    session, fast = cases.diagnosed(name, 80, methods=["wstat"])
    options = {"methods": ["wstat"], "truth": fast.truth, "session": session, "nsim": 80, "seed": 1}
    exact = bs.diagnose(route="exact", **options)
    np.testing.assert_allclose(exact["wstat"].statistics, fast["wstat"].statistics, atol=0.05)


def test_an_energy_of_nearly_zero_does_not_spoil_the_tables():
    """Swift's response starts at 1e-10 keV, where a steep power law is 1e90."""
    xspec(), public("swift_xrt")
    import absorbed

    session = absorbed.spectrum("powerlaw", 30, "Swift XRT")
    d = bs.diagnose(session=session, methods=["wstat"], nsim=100, seed=1)
    assert d["wstat"].samples["pl.PhoIndex"].max() == 10 and d.route == "emulated"
