"""Spectra and brute-force references that the tests share."""

import os
from pathlib import Path

import numpy as np
import pytest
import sherpa
from scipy.special import xlogy
from sherpa.astro.data import DataPHA
from sherpa.astro.instrument import create_arf, create_delta_rmf
from sherpa.astro.ui.utils import Session
from sherpa.models import PowLaw1D
from spectra import fitter_of as fitter_of
from spectra import read

ROOT = Path(__file__).parents[1]
BUNDLED = Path(sherpa.__file__).parent / "astro/datastack/tests/data"
PUBLIC = Path(os.environ.get("BKGSTATS_SPECTRA", ROOT.parent / "shared/spectra"))
XSPEC_DATA = Path(os.environ.get("BKGSTATS_XSPEC_DATA", ROOT.parent / "shared/xspec"))
POISSON_METHODS = ("joint", "wstat", "fixed", "rebinned")

try:
    import sherpa.astro.xspec

    HAS_XSPEC = True
except ImportError:
    HAS_XSPEC = False


def public(name):
    """Return the path of a public spectrum, or skip the test."""
    if not PUBLIC.is_dir():
        pytest.skip("the public spectra are absent: set BKGSTATS_SPECTRA to their folder")
    return str(PUBLIC / name)


def xspec(data=False):
    """Return Sherpa's XSPEC module, or skip the test. ``data`` asks for mekal's files too."""
    if not HAS_XSPEC:
        pytest.skip("this Sherpa has no XSPEC models")
    if data and not XSPEC_DATA.is_dir():
        pytest.skip("XSPEC's model data are absent: set BKGSTATS_XSPEC_DATA to their folder")
    return sherpa.astro.xspec


def sherpas_wstat(session, fit):
    """Put a session's sources at a fit's values, and return Sherpa's own wstat there."""
    session.set_stat("wstat")
    for source in map(session.get_source, session.list_data_ids()):
        for par in source.get_thawed_pars():
            par.val = fit.values[par.fullname]
    return session.calc_stat()


def power_law(gamma=1.9, ampl=1.8e-4, name="pl"):
    model = PowLaw1D(name)
    model.gamma, model.ampl = gamma, ampl
    return model


def quasar(model=None, session=None):
    """Return a session with 3C 273, ungrouped, in 0.5-7 keV."""
    session = session or Session()
    session.set_data(read(BUNDLED / "3c273.pi"))
    session.ungroup()
    session.notice(0.5, 7)
    session.set_source(power_law() if model is None else model)
    return session


def diagonal_response(data, low=0.5, high=8.0):
    data.bin_lo = data.bin_hi = None  # Sherpa 4.17 would filter by a grating's own edges.
    edges = np.linspace(low, high, data.size + 1)
    offset = int(data.channel[0])
    rmf = create_delta_rmf(edges[:-1], edges[1:], offset, edges[:-1], edges[1:])
    data.set_response(create_arf(edges[:-1], edges[1:], np.full(data.size, 100.0)), rmf)
    data.units = "energy"


def made_up(ampl=2e-3, level=1.0, scale=0.5, size=100, seed=1, first=1, **background_fields):
    """Return a session with a power law over a flat background of ``level`` counts a channel."""
    rng, channel = np.random.default_rng(seed), np.arange(first, first + size)
    data = DataPHA("source", channel, np.zeros(size), exposure=1e3, backscal=scale)
    diagonal_response(data)
    model = power_law(1.5, ampl)
    mean = data.get_full_response()(model)(data.channel) + scale * level
    data.counts = rng.poisson(mean).astype(float)
    fields = {"counts": rng.poisson(level, size).astype(float), "exposure": 1e3, "backscal": 1.0}
    data.set_background(DataPHA("background", channel, **fields | background_fields))
    session = Session()
    session.set_data(data)
    session.set_source(model)
    return session


def cash(counts, mean):
    """The Poisson deviance, as the textbooks write it."""
    return 2 * (mean - counts + xlogy(counts, counts) - xlogy(counts, mean))


def snapshot(session):
    """Return all that a command must leave as it was."""
    state = [session.get_stat(), session.get_method(), dict(session._sources)]
    state += [repr(vars(session)["_background_models"]), repr(session._background_sources)]
    for model in session._sources.values():
        state += [(p.val, p.default_val, p.min, p.max, p.frozen, p.link) for p in model.pars]
    for data in session._data.values():
        for part in (data, *map(data.get_background, data.background_ids)):
            arrays = part.counts, part.mask, part.grouping, part.backscal, part.areascal
            state += [type(part), part.grouped, *(np.asarray(a).tolist() for a in arrays)]
    return state
