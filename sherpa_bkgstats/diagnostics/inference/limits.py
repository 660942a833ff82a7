"""Upper limits that do not shrink to zero when the source region falls below the background.

``"profile"`` integrates the profile likelihood from the parameter's lower end, and returns the
value below which the asked-for share lies. ``"simulation"`` is the CLs limit of Read (2002),
with both of its tails simulated. For counts over a known background the two are the same.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
from scipy.interpolate import CubicSpline

from ...compiled import Array
from ...errors import BkgStatsError
from ...likelihood.methods import Method
from ...presentation import Result
from ..fluxes import FluxDefinition
from ..inputs import FLUX, FitInputs
from ..observed.fitter import BestFit, ObservedFitter
from ..observed.truth import fitted_truth, reference_method
from ..replicates.draws import Sampler
from ..replicates.refitting import Arm, count_unconverged, refit_replicates, unconverged_notes
from ..replicates.running import Run
from ..replicates.tails import simulated_pvalue
from .binding import binding_limits
from .curves import Point
from .dense import dense_profile
from .profiling import Target, walk_profile

Calibration = Literal["auto", "profile", "simulation"]
CALIBRATIONS = get_args(Calibration)
_UNCONSTRAINED = 4.0
# A limit rests on a tail if it lies this many times as far out as any convex profile's could.
_LONG_TAIL = 2.0
_CLS_STEPS = 6
_NOISY = 0.5
_SHORTFALL, _EXCESS = 0.3, 2.0  # in units of `_reach`; about 0.15 and 1 sigma


@dataclass(frozen=True, eq=False, repr=False)
class UpperLimit(Result):
    """An upper limit.

    Attributes
    ----------
    value, error
        The limit, and its Monte Carlo error; 0 with no simulation.
    best
        The best-fit value.
    calibration, method
        How the limit was found.
    grid, delta
        The profile: values of the parameter, and the rise of the statistic at each.
    flux
        What the flux is, as a `.FluxDefinition`; None for a parameter.
    """

    value: float
    error: float
    parameter: str
    confidence: float
    best: float
    calibration: str
    method: str
    band: tuple[float, float] | None
    grid: Array
    delta: Array
    seed: int | None
    notes: tuple[str, ...]
    flux: FluxDefinition | None = None


def _quantile(grid: Array, delta: Array, confidence: float) -> float:
    fine = np.interp(np.arange(0, grid.size - 1, 0.01), np.arange(grid.size), grid)
    # A spline is exact for a parabola and for a line. The clip stops it ringing at a kink.
    ends = np.sort([delta[:-1], delta[1:]], axis=0).repeat(100, axis=1)[:, : fine.size]
    density = np.exp(-0.5 * np.clip(CubicSpline(grid, delta)(fine), *ends))
    cumulative = np.r_[0.0, np.cumsum((density[1:] + density[:-1]) * np.diff(fine))]
    return float(np.interp(confidence, cumulative / cumulative[-1], fine))


def _reach(limit: UpperLimit) -> float:
    """Return how far a profile's limit moves when its tail falls by a factor e."""
    wider = _quantile(limit.grid, limit.delta, 1 - (1 - limit.confidence) / 2)
    return float((wider - limit.value) / np.log(2))


def _start_of_tail(grid: Array, delta: Array, value: float, confidence: float) -> float | None:
    """Return where a profile has risen by `_UNCONSTRAINED`, if its limit is far beyond that."""
    last, best = np.flatnonzero(delta < _UNCONSTRAINED)[-1], grid[delta.argmin()]
    start = float(np.interp(_UNCONSTRAINED, delta[last : last + 2], grid[last : last + 2]))
    # Of all convex profiles through that point, the straight one has the highest limit.
    straight = max(-2 * np.log(1 - confidence) / _UNCONSTRAINED, 1.0) * (start - best)
    return start if value - best > _LONG_TAIL * straight else None


def _cls(
    target: Target, method: Method, fit: BestFit, best: float, value: float, run: Run
) -> tuple[float, float, list[str]]:
    """Return CLs at a value, its relative error, and notes on the fits that failed."""
    inputs = target.inputs
    reference = reference_method(inputs)
    held_fit = target.fit_held(method, value, fit)
    observed = (held_fit.statistic - fit.statistic) * (best < value)
    tails, notes = [], []
    for stream, true_value in enumerate((value, target.lower)):
        if stream and not (target.is_amplitude or np.abs(true_value) < 1e30):
            break
        truth = fitted_truth(inputs, target.fit_held(reference, true_value, held_fit))
        near = replace(held_fit, values={**held_fit.values, **truth.values})
        free = target.free(method).starting_at({**fit.values, **near.values})
        arms: dict[Hashable, Arm] = {
            key: Arm(method, model, truth.coefficients, reselect=method.background == "blocks")
            for key, model in (("free", free), ("held", target.held(method, value, near)))
        }
        sampler = Sampler(inputs.spectrum, truth.mean, run.seed, stream)
        refits = refit_replicates(arms, inputs.automatic, sampler, run)[0]
        below = target.estimate(refits["free"].values, refits["free"].flux) < value
        rises = (refits["held"].statistic - refits["free"].statistic) * below
        tails.append(simulated_pvalue(rises, observed))
        notes += unconverged_notes(count_unconverged(refits.values()), run.nsim)
        notes += [note for arm in refits.values() for note in arm.notes]
        if best - target.lower > 12 * target.first_step(fit):
            break  # Five sigma above its lower end, the second tail is 1.
    ratio = tails[0][0] / (tails[1][0] if len(tails) > 1 else 1.0)
    return ratio, float(np.hypot.reduce([error / tail for tail, error in tails])), notes


def _simulated(
    target: Target, method: Method, fit: BestFit, limit: UpperLimit, guide: UpperLimit, run: Run
) -> UpperLimit:
    """Find where CLs is 1 - confidence, starting from the reference method's limit ``guide``."""
    aim = np.log(1 - limit.confidence)
    least = math.ceil(round(10 / (1 - limit.confidence), 6))
    if run.nsim < least:
        raise BkgStatsError(f"This confidence needs nsim of at least {least}.")
    # The profile's own tail gives the slope of log CLs, which one noisy point cannot.
    reach, value, settled = _reach(guide), guide.value, False
    for _ in range(_CLS_STEPS):
        ratio, error, failures = _cls(target, method, fit, limit.best, value, run)
        if error > _NOISY:
            break
        miss = np.log(ratio) - aim
        floor = max(limit.best, target.lower)
        value = float(np.clip(value + reach * miss, (value + floor) / 2, target.upper))
        if settled := abs(miss) < max(2 * error, 0.1):
            break
    if not settled:
        safer = max(limit, guide, key=lambda each: each.value)
        note = (
            "Too few replicates fall as low as the data for simulations to give this limit, so it "
            f"is that of the {safer.method} profile. Raise nsim to try again."
        )
        return replace(safer, notes=(*limit.notes, note))
    return replace(
        limit,
        value=value,
        error=reach * error,
        calibration="simulation",
        seed=run.seed,
        notes=(*limit.notes, *failures),
    )


def _profiled(
    target: Target, method: Method, confidence: float, run: Run
) -> tuple[UpperLimit, BestFit]:
    """Return the limit from a method's profile, and the fit that the profile starts from."""
    inputs = target.inputs
    fit = target.fitter.fit(method, target.free(method), errors=True)
    best = (
        max(fit.flux, 0.0)
        if target.is_flux
        else float(target.link.multiplier(fit.values[target.name]))
    )
    depth = 12 - 2 * np.log(1 - confidence)
    start = fit
    if best == target.lower and target.is_amplitude:
        # With no source the fit's shape is arbitrary, and no place to start from.
        present = dict(zip(inputs.model.names, inputs.model.values, strict=True))
        start = replace(fit, values=fit.values | present)
    below, above = (
        walk_profile(target, method, start, best, end, depth)
        for end in (target.lower, target.upper)
    )
    walked = [*below[::-1], (best, fit), *above]
    points = [Point(x, own.statistic - fit.statistic, own) for x, own in walked]
    if not target.is_amplitude:
        points = dense_profile(target, method, fit, points, depth, exact=run.route == "exact")
    grid, rises = np.transpose([(point.value, point.rise) for point in points])
    delta = rises - rises.min()
    notes = target.fitter.notes([method])
    if not all(point.fit.converged for point in points):
        notes.append("Some fits along the profile did not converge, so the limit may be too low.")
    unconstrained = delta[-1] < _UNCONSTRAINED
    value = target.upper if unconstrained else _quantile(grid, delta, confidence)
    if unconstrained:
        notes.append(
            f"The data do not bound {target.name} from above, so the limit is the parameter's own "
            "maximum. Freeze the parameters that it trades off with."
        )
    elif len(inputs.model.names) > len(target.amplitudes) and delta[0] < 9 and target.is_amplitude:
        notes.append(
            f"{target.name} is consistent with zero and the model's shape is free, so the limit is "
            "that of the least visible shape allowed. Freeze the shape for the usual kind of limit."
        )
    elif (tail := _start_of_tail(grid, delta, value, confidence)) is not None:
        notes.append(
            f"The profile of {target.name} has risen by {_UNCONSTRAINED:g} at "
            f"{target.link.value(tail):.3g}, but then levels off. Its limit rests on that long "
            "tail, and so on the parameters' own limits more than on the data. Use measure, or "
            "narrow those limits."
        )
    else:
        beyond, _, held = points[int(np.searchsorted(grid, value))]
        notes += [
            f"The upper limit of {target.name} {words}"
            for words in binding_limits(target, method, held, beyond)
        ]
    limit = UpperLimit(
        value=value,
        error=0.0,
        parameter=target.name,
        confidence=confidence,
        best=best,
        calibration="profile",
        method=method.name,
        band=inputs.provenance.band,
        grid=grid,
        delta=delta,
        seed=None,
        notes=tuple(notes),
    )
    return limit, start


def find_upper_limit(
    inputs: FitInputs, method: Method, name: str, confidence: float, calibration: str, run: Run
) -> UpperLimit:
    """Return the upper limit of a source parameter, of the flux, or of one of ``inputs.fluxes``."""
    if not isinstance(confidence, float | np.floating) or not 0.5 <= confidence < 1:
        raise BkgStatsError(f"confidence must be at least 0.5 and below 1, not {confidence!r}.")
    if calibration not in CALIBRATIONS:
        raise BkgStatsError(f"calibration must be one of {CALIBRATIONS}, not {calibration!r}.")
    flux = inputs.flux_definitions.get(name)
    if name in inputs.fluxes:
        inputs, name = inputs.with_flux(name), FLUX
    target = Target(ObservedFitter(inputs), name)
    limit = _in_own_units(target, _calibrated(target, method, confidence, calibration, run))
    return replace(limit, flux=flux)


def _in_own_units(target: Target, limit: UpperLimit) -> UpperLimit:
    """Turn the limit of a multiplier into that of a logarithmic amplitude, if it is one."""
    if target.link.base is None:
        return limit
    model, shown = target.inputs.model, limit.grid > 0
    ends = model.lower[target.index], model.upper[target.index]
    value, best = np.clip(target.link.value(np.array([limit.value, limit.best])), *ends).tolist()
    error = limit.error / target.spread(value, 1.0)
    grid = target.link.value(limit.grid[shown])
    return replace(limit, value=value, best=best, error=error, grid=grid, delta=limit.delta[shown])


def _calibrated(
    target: Target, method: Method, confidence: float, calibration: str, run: Run
) -> UpperLimit:
    inputs = target.inputs
    limit, fit = _profiled(target, method, confidence, run)
    if limit.delta[-1] < _UNCONSTRAINED:
        return limit
    # A method that loses a faint source has a profile, and so a limit, that is far too low.
    guide, reference = limit, reference_method(inputs)
    if method != reference:
        guide = _profiled(target, reference, confidence, run)[0]
        guide = limit if guide.delta[-1] < _UNCONSTRAINED else guide
    reach = _reach(guide)
    if limit.value > guide.value + _EXCESS * reach:
        note = (
            f"The {method.name} profile's limit is well above that of the {guide.method} method, "
            f"{target.link.value(guide.value):.4g}, so it is likely too high. Use "
            f'method="{guide.method}".'
        )
        limit = replace(limit, notes=(*limit.notes, note))
    too_low = limit.value < guide.value - _SHORTFALL * reach
    if calibration == "simulation" or (calibration == "auto" and too_low):
        return _simulated(target, method, fit, limit, guide, run)
    doubt = (
        f"This {method.name} limit is well below that of the {guide.method} method, "
        f'{target.link.value(guide.value):.4g}, and is likely too low. Use calibration="auto".'
    )
    return replace(limit, notes=(*limit.notes, doubt)) if too_low else limit
