"""Invented atomic data in AtomDB's format, on which XSPEC's own apec and its kin can run.

The spectra look like a plasma's, with edges, K lines and forests of L lines. They are no physics.
"""

import atexit
import shutil
import tempfile
from functools import cache

import numpy as np
from astropy.io import fits
from sherpa.astro import xspec

KELVIN, ANGSTROM, RYDBERG = 1.1604505e7, 12.39842, 0.0136057  # for 1 keV, and in keV
# Relative to hydrogen, by atomic number (Anders & Grevesse 1989).
ABUNDANCES = {1: 1, 2: 0.098, 6: 3.6e-4, 7: 1.1e-4, 8: 8.5e-4, 10: 1.2e-4, 12: 3.8e-5, 13: 3e-6}
ABUNDANCES |= {14: 3.6e-5, 16: 1.6e-5, 18: 3.6e-6, 20: 2.3e-6, 26: 4.7e-5, 28: 1.8e-6}
# AtomDB lists no line that is fainter, in photons cm^3 / s.
FAINTEST = 1e-20


def _share(kT: float, binding):
    """Return the share of an ion, which peaks at a temperature that follows its binding energy."""
    peak = 0.32 * binding**1.4
    return np.exp(-0.5 * peak / kT) / np.cosh(2.2 * np.log(kT / peak))


def _transitions(forest: int):
    """Return columns of element, ion, binding energy, line energy and strength."""
    rng, rows = np.random.default_rng(0), []
    for z in list(ABUNDANCES)[2:]:
        for electrons in range(1, 3 if z < 20 else 11):
            charge = z - (0.0, 0.5, 1.5)[min(electrons, 3) - 1] - 0.35 * max(electrons - 3, 0)
            binding = RYDBERG * charge**2 / (1 if electrons < 3 else 4)
            if electrons < 3:
                levels = np.arange(2.0, 8)
                shares, strengths = 1 - levels**-2, 30 / levels**3
            else:
                shares = rng.triangular(0.4, 0.5, 0.9, forest)
                strengths = 12 * rng.dirichlet(np.full(forest, 0.15))
            ion, drive = z - electrons + 1, binding * (1 if electrons != 2 else 0.7)
            rows += [
                (z, ion, drive, *line) for line in zip(binding * shares, strengths, strict=True)
            ]
    return np.array(sorted(rows, key=lambda row: row[3])).T


def _table(name: str, temperature: float | None = None, **columns) -> fits.BinTableHDU:
    arrays = [np.asarray(own) for own in columns.values()]
    kinds = [("i4" if a.dtype.kind == "i" else "f4", a.shape[1:]) for a in arrays]
    rows = np.rec.fromarrays(arrays, [(n, *kind) for n, kind in zip(columns, kinds, strict=True)])
    table = fits.BinTableHDU(rows, name=name)
    if temperature is not None:
        table.header["HIERARCH TEMPERATURE"] = temperature * KELVIN
    return table


def _lines(kT: float, transitions) -> fits.BinTableHDU:
    element, ion, binding, energy, strength = transitions
    excited = strength * np.exp(-energy / kT) / (energy * np.sqrt(kT))
    emissivity = (
        1.5e-11 * np.vectorize(ABUNDANCES.get, "d")(element) * _share(kT, binding) * excited
    )
    kept = emissivity > FAINTEST
    zeros = np.zeros(kept.sum())
    return _table(
        "EMISSIVITY",
        kT,
        Lambda=ANGSTROM / energy[kept],
        Lambda_Err=zeros,
        Epsilon=emissivity[kept],
        Epsilon_Err=zeros,
        Element=element[kept].astype(int),
        Ion=ion[kept].astype(int),
        UpperLev=zeros.astype(int) + 2,
        LowerLev=zeros.astype(int) + 1,
    )


def _continua(kT: float) -> fits.BinTableHDU:
    """Return each element's bremsstrahlung, with the edge of its recombination."""
    z, abundance = np.array([*ABUNDANCES.items()]).T[:, :, None]
    energy, edge = np.geomspace(0.01, 100, 600) + 0 * z, RYDBERG * z**2
    gaunt = (energy / kT) ** -0.35
    captured = (energy > edge) * _share(kT, edge) * edge / kT * np.exp(-np.abs(energy - edge) / kT)
    flux = 3e-15 * abundance * z**2 * (gaunt * np.exp(-energy / kT) + captured) / (energy * kT**0.5)
    ones = np.ones(z.size, dtype=int)
    return _table(
        "EMISSIVITY",
        kT,
        Z=z[:, 0].astype(int),
        rmJ=0 * ones,
        N_Cont=energy.shape[1] * ones,
        E_Cont=energy,
        Continuum=flux,
        Cont_Err=0 * flux,
        N_Pseudo=2 * ones,
        E_Pseudo=energy[:, [0, -1]],
        Pseudo=0 * flux[:, :2],
        Pseudo_Err=0 * flux[:, :2],
    )


@cache
def _written(temperatures: int, forest: int) -> str:
    """Write the files of lines and of continua, and return what their paths begin with."""
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
    grid, transitions = tabulated_temperatures(temperatures), _transitions(forest)
    parts = {
        "line": ([_lines(kT, transitions) for kT in grid], "Nelement", "Nline"),
        "coco": ([*map(_continua, grid)], "NElement", "NCont"),
    }
    for kind, (tables, elements, rows) in parts.items():
        counts = {elements: [len(ABUNDANCES)] * grid.size, rows: [len(t.data) for t in tables]}
        hdus = [fits.PrimaryHDU(), _table("PARAMETERS", kT=grid, **counts), *tables]
        fits.HDUList(hdus).writeto(f"{folder}/invented_{kind}.fits")
    return f"{folder}/invented"


def tabulated_temperatures(count: int) -> np.ndarray:
    """Return AtomDB's temperatures in keV, of which it has 51 or 201."""
    return np.geomspace(1e4, 1e9, count) / KELVIN


def use_invented_data(temperatures: int = 201, forest: int = 400) -> None:
    """Point XSPEC to such data, with ``forest`` lines for each ion of the L shell."""
    xspec.set_xsxset("APECROOT", _written(temperatures, forest))
