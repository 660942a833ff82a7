"""Bias of each method on backgrounds that no model of ours made.

The raw counts of a deep real background are the true shape. Each replicate chooses its own
spline and blocks, as a user's run would.
"""

import argparse
import itertools
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.astro.instrument import create_arf, create_delta_rmf
from sherpa.astro.ui.utils import Session
from sherpa.models import PowLaw1D
from spectra import BUNDLED, PUBLIC, load, print_table, quiet

import sherpa_bkgstats as bs

SHAPES = ("chandra_cdfs179", "acisf04938", "erosita", "xmm_rgs")
METHODS = ("joint", "rebinned", "wstat", "fixed")
DETECTED_SIGMA = 3.0
SMALL_BIAS = 0.2


def without_rmf(path: str, channels: slice, merge: int, low: float, high: float) -> Session:
    """Put a background's good channels, merged, on a diagonal response."""
    loader = Session()
    loader.load_pha(str(PUBLIC / path))
    raw = loader.get_data()
    counts = raw.counts[channels] if raw.quality is None else raw.counts[raw.quality == 0]
    counts = counts[: counts.size // merge * merge].reshape(-1, merge).sum(axis=1)
    edges, channel = np.linspace(low, high, counts.size + 1), np.arange(1, counts.size + 1)
    data = DataPHA("source", channel, np.zeros(counts.size), exposure=1e4)
    data.set_arf(create_arf(edges[:-1], edges[1:]))
    data.set_rmf(create_delta_rmf(edges[:-1], edges[1:], 1, edges[:-1], edges[1:]))
    data.units = "energy"
    data.set_background(DataPHA("background", channel, counts, exposure=1e4))
    session = Session()
    session.set_data(data)
    return session


def shape_session(name: str) -> Session:
    if name == "chandra_cdfs179":
        return load(PUBLIC / "chandra_cdfs179/179.pi")
    if name == "acisf04938":
        return load(BUNDLED / "acisf04938_000N002_r0043_pha3.fits")
    if name == "erosita":
        return without_rmf("erosita/020_BackgrSpec_00001.fits", slice(20, 820), 2, 0.2, 8.0)
    return without_rmf("xmm_rgs/P0871591801R1S004BGSPEC1003.FIT.gz", slice(None), 8, 0.33, 2.5)


def run_cell(cell: tuple[str, int, float, float], nsim: int) -> list[float]:
    """Return the bias of flux and slope, in units of the scatter, for each method."""
    quiet()
    name, counts, ratio, scale = cell
    session, model = shape_session(name), PowLaw1D("pl")
    data, background = session.get_data(), session.get_bkg()
    mask = data.get_mask()
    data.backscal, data.areascal = scale, 1.0
    background.backscal, background.areascal, background.exposure = 1.0, 1.0, data.exposure
    expected = background.counts * ratio * counts / scale / background.counts[mask].sum()
    session.set_source(model)
    model.gamma = 1.8
    model.ampl = counts / session.get_model()(data.channel)[mask].sum()
    rng = np.random.default_rng(1)
    data.counts = rng.poisson(session.get_model()(data.channel) + scale * expected).astype(float)
    background.counts = rng.poisson(expected).astype(float)
    truth = {"pl.gamma": 1.8, "pl.ampl": model.ampl.val}
    seed = [SHAPES.index(name), counts, round(10 * ratio), round(100 * scale)]
    d = bs.diagnose(
        session=session, nsim=nsim, truth=truth, background=expected[mask], reselect=True,
        seed=np.random.default_rng(seed),
    )  # fmt: skip
    return [d[method].bias[key].sigma for method in METHODS for key in ("flux", "pl.gamma")]


def choosing_times() -> None:
    """Time the choice of a spline on real backgrounds of 4,096 channels."""
    for path in ("xmm_pn_ulx/PN_spectrum_grp20.fits", "nustar/nu90402339002A01_sr.pha"):
        session = Session()
        session.load_pha(str(PUBLIC / path))
        session.ungroup()
        bs.automatic_model(session=session)
        start = time.perf_counter()
        bs.automatic_model(session=session)
        print(f"Choosing for {path}: {time.perf_counter() - start:.2f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nsim", type=int, default=400)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    quiet()
    choosing_times()
    # The scales rotate, so that each meets every shape, source strength and background level.
    cells = [
        (SHAPES[i], (50, 500, 5000)[j], (0.1, 1, 10)[k], (0.03, 0.25, 2)[(i + j + k) % 3])
        for i, j, k in itertools.product(range(len(SHAPES)), range(3), range(3))
    ]
    rows, worst = [], []
    with ProcessPoolExecutor(args.workers) as pool:
        for cell, sigmas in zip(
            cells, pool.map(run_cell, cells, [args.nsim] * len(cells)), strict=True
        ):
            name, counts, ratio, scale = cell
            detected = counts / np.sqrt(counts * (1 + ratio * (1 + scale))) >= DETECTED_SIGMA
            pairs = [f"{flux:+.2f}, {slope:+.2f}" for flux, slope in np.reshape(sigmas, (-1, 2))]
            if detected:
                worst.append(np.abs(sigmas).reshape(-1, 2).max(axis=1))
                pairs[0] = f"**{pairs[0]}**" if worst[-1][0] >= SMALL_BIAS else pairs[0]
            rows.append(
                [
                    name,
                    f"{counts}{'' if detected else ' (faint)'}",
                    f"{ratio:g}",
                    f"{scale:g}",
                    *pairs,
                ]
            )
    print_table(["shape", "source counts", "background / source", "scale", *METHODS], rows)
    summary = [
        [
            f"cells under {SMALL_BIAS}, of {len(worst)}",
            *map(str, (np.array(worst) < SMALL_BIAS).sum(axis=0)),
        ],
        ["largest bias", *(f"{value:.2f}" for value in np.max(worst, axis=0))],
    ]
    print_table(["", *METHODS], summary)


if __name__ == "__main__":
    main()
