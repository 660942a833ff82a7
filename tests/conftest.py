import gc
import logging
import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

# XSPEC reads this as it starts, which the first import of Sherpa's sessions makes it do.
_data = Path(os.environ.get("BKGSTATS_XSPEC_DATA", Path(__file__).parents[2] / "shared/xspec"))
if _data.is_dir():
    os.environ["XSPEC_MDATA_DIR"] = f"{_data}/"
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # Each full collection would go through all that has been imported.


@pytest.fixture(autouse=True)
def _tidy():
    from matplotlib import pyplot

    from sherpa_bkgstats.plugin.convert.remembering import forget_calls

    forget_calls()
    logging.getLogger("sherpa").setLevel(logging.WARNING)
    yield
    pyplot.close("all")


@pytest.fixture
def ui():
    """Sherpa's own session, cleaned before and after."""
    from sherpa.astro import ui

    ui.clean()
    state = dict(vars(ui._session))
    yield ui
    ui.clean()
    # Sherpa's restore leaves model types that belong to the saved session, and clean keeps them.
    vars(ui._session).update(state)
    ui.clean()


@pytest.fixture
def xs():
    """Sherpa's XSPEC module, whose settings are put back afterwards."""
    from helpers import xspec

    module = xspec()
    state = module.get_xsstate()
    yield module
    module.set_xsstate(state)


@pytest.fixture
def calls(monkeypatch):
    """List the compiled solver's calls of the true model."""
    from sherpa_bkgstats.fitting.emulation.emulator import Emulator

    made, callback = [], Emulator.callback

    def counting(self, space):
        evaluate = callback(self, space)
        return lambda f: made.append(f) or evaluate(f)

    monkeypatch.setattr(Emulator, "callback", counting)
    return made


@pytest.fixture
def no_simulations(monkeypatch):
    """Make `measure` simulate nothing, and return the height that it then takes as a threshold."""
    from sherpa_bkgstats.diagnostics.inference import measurement, thresholds

    chi_squared = thresholds.Threshold(1.645, 0.01)
    monkeypatch.setattr(thresholds.Calibrator, "threshold", lambda *_: chi_squared)
    monkeypatch.setattr(measurement, "_bias", lambda *_: (None, None, []))
    return chi_squared.height


@pytest.fixture
def no_formulas(monkeypatch):
    """Treat a model that has a formula like any other, so that it needs tables."""
    from sherpa_bkgstats.plugin.convert import expression

    monkeypatch.setattr(expression, "formula_of", lambda *_: None)
