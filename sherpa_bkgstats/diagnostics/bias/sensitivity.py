"""How far an error in the background's scale moves each estimate."""

from dataclasses import replace

import numpy as np

from ...compiled import Array
from ..inputs import SplinesAndBlocks
from ..replicates.arms import Arm, Refits
from ..replicates.draws import Sampler
from ..replicates.routes import Route
from ..replicates.running import Run

# So many replicates are refitted. A shift has little noise, since both fits have the same counts.
_NREFITTED = 48
# The scale is moved by about half of the background's Poisson noise, but by no more than this.
_LARGEST_STEP = 0.05
# This share of the shifts at each end is clipped. A fit may jump to another minimum, and a norm
# that has run far beyond the scatter moves in proportion.
_CLIPPED = 1 / 3


def scale_slopes(
    arm: Arm, refits: Refits, automatic: SplinesAndBlocks, sampler: Sampler, run: Run
) -> tuple[Array, Array, float]:
    """Refit the first replicates with all scales too high and too low.

    Return each fit's parameter values and flux, for both, and the difference of the scales.
    """
    spectrum, method = automatic.spectrum, arm.method
    source_region, background = sampler.mean.reshape(2, -1)
    noise = np.sqrt(np.abs(source_region).sum() + 1)
    step = min(_LARGEST_STEP, 0.5 * noise / (abs(spectrum.scale @ background) + 1))
    arm = replace(arm, reselect=arm.reselect and not method.has_model)
    fitter = Route(arm, automatic, sampler, run, refits.stage).fitter()
    solver = fitter.solver.with_splines(
        replace(spectrum, scale_error=step), automatic.splines if method.has_model else ()
    ).polishing()
    counts = sampler.replicates(0, min(_NREFITTED, run.nsim))[0]
    starts = np.tile(fitter.start, (len(counts), 1))
    starts[:, : fitter.nparameters] = refits.values[: len(counts)]
    found = []
    for offset in (1.0, -1.0):
        fitter.solver = solver.holding_scales(offset)
        minima = fitter.fit(counts, starts)
        found.append(np.c_[minima.values[:, : fitter.nparameters], minima.flux])
    return found[0], found[1], 2 * step


def shift_per_percent(high: Array, low: Array, change: float) -> Array:
    """Return the typical shift of each column, for a scale that is 1% too high."""
    shifts = high - low
    ends = np.quantile(shifts, [_CLIPPED, 1 - _CLIPPED], axis=0)
    return np.clip(shifts, *ends).mean(axis=0) * 0.01 / change
