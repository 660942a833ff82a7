import logging

import helpers  # noqa: F401 (points XSPEC at its data before anything starts it)
import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _tidy():
    from matplotlib import pyplot

    logging.getLogger("sherpa").setLevel(logging.WARNING)
    yield
    pyplot.close("all")


@pytest.fixture
def ui():
    """Sherpa's own session, cleaned before and after."""
    from sherpa.astro import ui

    ui.clean()
    yield ui
    ui.clean()
