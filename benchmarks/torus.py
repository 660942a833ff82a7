"""An invented table model of an obscured nucleus, which XSPEC's own code interpolates and shifts.

It has an absorbed power law, a faint reflection, and the edge and line of iron. It is no physics.
"""

import atexit
import itertools
import shutil
import tempfile
from functools import cache

import numpy as np
from sherpa.astro import xspec
from sherpa.astro.io import xstable

EDGES = np.geomspace(0.1, 200, 1201)
# In 1e22 per square centimetre.
COLUMNS, INDICES = np.geomspace(0.01, 1e4, 41), np.linspace(1, 3, 11)
THOMSON = 0.008
# A real table comes from a Monte Carlo run, and keeps about this much noise in each bin.
NOISE = 0.03


def _spectra() -> list[np.ndarray]:
    energy, rng, spectra = np.sqrt(EDGES[1:] * EDGES[:-1]), np.random.default_rng(0), []
    depth = 2 * energy**-2.6 * (1 + (energy > 7.1) + 0.2 * (energy > 1.84)) + THOMSON
    line = np.exp(-0.5 * ((energy - 6.4) / 0.03) ** 2)
    for column, index in itertools.product(COLUMNS, INDICES):
        reflected = min(column * THOMSON, 1.5) * (0.1 * THOMSON / depth + 0.8 * line)
        reflected *= rng.lognormal(0, NOISE, energy.size)
        spectra.append(energy**-index * (np.exp(-column * depth) + reflected) * np.diff(EDGES))
    return spectra


@cache
def _written() -> str:
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
    shapes = [
        xstable.Param(name, start, 0.01, own[0], own[-1], loginterp=in_logs, values=own.tolist())
        for name, start, own, in_logs in (("nH", 20, COLUMNS, True), ("index", 2, INDICES, False))
    ]
    table = xstable.make_xstable_model(
        "torus", EDGES[:-1], EDGES[1:], shapes, _spectra(), redshift=True
    )
    xstable.write_xstable_model(path := f"{folder}/torus.mod", table)
    return path


def invented_torus(name: str = "torus"):
    """Return the table as a Sherpa model."""
    return xspec.read_xstable_model(name, _written())
