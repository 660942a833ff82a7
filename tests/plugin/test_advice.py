"""Doing what a message says cures what it complains of, and keeps the fitted band."""

import re
import warnings

import numpy as np
import pytest
from helpers import BUNDLED, power_law
from sherpa.astro.data import DataPHA
from sherpa.astro.instrument import create_delta_rmf

import sherpa_bkgstats as bs

ID = "obs"
VALUES = {"low": 2, "high": 6, "seconds": 3e4, "value": 1e-5, "file": str(BUNDLED / "3c273_bg.pi")}
FLAGS = "data.quality = 1 * (data.channel // 10 == 25)"
WIDE = "data.grouping = np.where(np.arange(1024) % 5, -1, 1); group(ID)"
GRID = "np.array([1.0, 2]), np.array([2.0, 3])"
SECOND = "set_bkg(ID, DataPHA('b', bkg.channel, {}, exposure=bkg.exposure, backscal=1e-5), 2)"
ESTIMATE = "bkg.counts = bkg.counts + 0.5"

# What goes wrong, and words of the message. The message itself holds the calls that cure it.
SPELT_OUT = [
    ("subtract(ID)", "is subtracted"),
    ("ignore()", "no noticed bins"),
    (FLAGS, "QUALITY flag"),
    (f"{WIDE}; {FLAGS}", "QUALITY flag"),
    ("group_counts(ID, 8)", "grouped by its source counts"),
    (f"data.backscal = 1e-6 * (1 + (data.channel % 5 == 0)); {WIDE}", "scale varies"),
    ("data.exposure = 0", "EXPOSURE of data set"),
    ("bkg.exposure = -1", "EXPOSURE of the background"),
    ("bkg.exposure = None", "no EXPOSURE for the background"),
    ("data.exposure = None", "no EXPOSURE for data set"),
    ("bkg.backscal = 0", "BACKSCAL of the background"),
    ("data.areascal = np.nan", "AREASCAL of data set"),
    ("bkg.counts = data.counts.copy()", "very same counts"),
    (SECOND.format("bkg.counts"), "same counts as"),
]
# The same for messages that only name a command, with the cure as a user would write it.
NAMED = [
    ("delete_model(ID)", "set_source", "set_source(ID, model)"),
    ("model.freeze()", "Thaw", "model.thaw()"),
    ("data.delete_background()", "load_bkg", "load_bkg(ID, file)"),
    ("data.set_rmf(create_delta_rmf(" + GRID + "))", "load_rmf", "load_rmf(ID, RMF)"),
    ("data.set_response(get_arf(ID), None)", "load_rmf", "load_rmf(ID, RMF)"),
    (
        "data.exposure = bkg.exposure = None",
        "set_exposure",
        "set_exposure(ID, 1e4); set_exposure(ID, 1e4, bkg_id=1)",
    ),
    (
        SECOND.format("bkg.counts[::-1]") + "; set_bkg_model(ID, flat)",
        "bkg_id=",
        "set_bkg_model(ID, flat, bkg_id=2)",
    ),
    (
        SECOND.format("bkg.counts[::-1]") + "; set_bkg_model(ID, flat)",
        "delete them all",
        "delete_bkg_model(ID)",
    ),
    (
        "r = get_response(ID); set_full_model(ID, r(model + flat)); "
        "set_bkg_full_model(ID, r(flat))",
        "set_source",
        "set_source(ID, model)",
    ),
    (ESTIMATE, 'Use "pgstat"', "method = 'pgstat'; set_staterror(ID, 0.3, bkg_id=1)"),
    (f"{ESTIMATE}; method = 'pgstat'", "set_staterror", "set_staterror(ID, 0.3, bkg_id=1)"),
    ("method = 'pgstat'", 'Use "joint"', "method = 'joint'"),
    ("data.counts[300] = -1", "leave those bins out", "ignore(4.37, 4.4)"),
    (
        f"{ESTIMATE}; bkg.counts[300] = np.nan; method = 'fixed'",
        "Ignore those",
        "ignore(4.37, 4.4)",
    ),
]


@pytest.fixture
def names(ui):
    ui.load_pha(ID, str(BUNDLED / "3c273.pi"))
    ui.ungroup(ID)
    ui.notice(2, 6)
    ui.set_source(ID, model := power_law())
    own = {"data": ui.get_data(ID), "bkg": ui.get_bkg(ID), "model": model, "method": "joint"}
    own |= {"flat": power_law(0, 1e-6, "flat"), "RMF": str(BUNDLED / "3c273.rmf")}
    tools = {"np": np, "DataPHA": DataPHA, "create_delta_rmf": create_delta_rmf}
    return vars(ui) | VALUES | own | tools | {"ID": ID}


def complaints(names):
    """Return the messages of a fit, and its spectrum if it runs."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            result = bs.compare(methods=[names["method"]], flexibility=2)
        except bs.BkgStatsError as error:
            return [str(error)], None
    return [note for note in result.notes if "goodness test" not in note], result.spectrum


def assert_cured(names):
    left, spectrum = complaints(names)
    assert left == []
    # Whole groups may reach a little past the band.
    assert (spectrum.low[0], spectrum.high[-1]) == pytest.approx((2, 6), abs=0.08)


@pytest.mark.parametrize(("fault", "words"), SPELT_OUT)
def test_the_calls_in_a_message_cure_it(names, fault, words):
    exec(fault, names)
    (message,) = (note for note in complaints(names)[0] if words in note)
    for call in re.findall(r"\w+\([^()]*\)(?:\.\w+\([^()]*\))?", message):
        eval(call, names)
    assert_cured(names)


@pytest.mark.parametrize(("fault", "words", "cure"), NAMED)
def test_the_command_that_a_message_names_cures_it(names, fault, words, cure):
    exec(fault, names)
    assert any(words in note for note in complaints(names)[0])
    exec(cure, names)
    assert_cured(names)


@pytest.mark.parametrize(
    ("fault", "refused"),
    [
        ("set_sampler('pragbayes')", "covar(ID), get_draws(ID, niter=2)"),
        (f"{ESTIMATE}; set_staterror(ID, 1, bkg_id=1); set_bkg_model(ID, flat)", "fit_bkg(ID)"),
    ],
)
def test_a_refused_sherpa_command_runs_after_the_advice(names, fault, refused):
    exec(fault, names)
    bs.set_bkg_method("fixed")
    names["fit"]()
    with pytest.raises(bs.BkgStatsError) as refusal:
        eval(refused, names)
    eval(re.search(r'\w+\(".*"\)', str(refusal.value))[0], names)
    eval(refused, names)
