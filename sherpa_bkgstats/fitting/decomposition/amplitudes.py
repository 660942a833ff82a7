"""Finding, by probing, the parameters that only scale a part of a factor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ...compiled import Array
from ..model import Factor

Limits = Mapping[str, tuple[float, float]]

# Ten times the rounding of a single-precision model.
ROUNDING = 1e-6
# A logarithmic amplitude this far below its present value stands in for zero.
_DECADES_TO_ZERO = 30.0
# A smaller multiplier, as at the lower limit of lg10Flux, is taken as zero.
_NO_SOURCE = 1e-90
# A change by this share is so far above the rounding that its form is no chance.
_TELLING = 0.01
# With so many straight shapes, a table of each one's spectrum costs less than a mixture's two.
_MANY_STRAIGHT = 3
# A factor that is zero everywhere is tried again with each parameter times these.
_WAKING_RATIOS = [1.2 ** (sign * k) for k in range(1, 40) for sign in (-1, 1)]


@dataclass(frozen=True)
class Amplitude:
    """A parameter x that multiplies a spectrum by x, or by ``base`` ** x as lg10Flux does."""

    name: str
    base: float | None = None

    def multiplier(self, value: Array | float) -> Array:
        """Return what the spectrum is multiplied by."""
        if self.base is None:
            return np.asarray(value)
        with np.errstate(over="ignore"):
            power = np.power(self.base, value)
        return np.where(power > _NO_SOURCE, power, 0.0)

    def value(self, multiplier: Array | float) -> Array:
        """Return the parameter's value for a multiplier."""
        with np.errstate(divide="ignore"):
            return np.asarray(
                multiplier if self.base is None else np.log(multiplier) / math.log(self.base)
            )


@dataclass(frozen=True)
class Remainder(Amplitude):
    """What a share x leaves of a ``whole``, as a covering fraction leaves a source uncovered."""

    whole: float = 1.0

    def multiplier(self, value: Array | float) -> Array:
        """Return what the spectrum is multiplied by."""
        return np.asarray(1 - value / self.whole)


@dataclass(frozen=True)
class LinkedRatio(Amplitude):
    """A second amplitude of one spectrum, as when a norm is linked to x times another."""


@dataclass(frozen=True)
class LogOdds(Amplitude):
    """A spectrum's share, where ``sign`` times x is the logarithm of its ratio to another."""

    sign: float = 1.0

    def multiplier(self, value: Array | float) -> Array:
        """Return what the spectrum is multiplied by."""
        return np.asarray(expit(self.sign * math.log(10) * value))


# A spectrum, and the parameters that multiply it.
Part = tuple[tuple[Amplitude, ...], Factor]


def named_as_amplitude(name: str) -> bool:
    """Tell whether a parameter's full name is one that Sherpa or XSPEC gives an amplitude."""
    return name.rpartition(".")[2].lower() in ("ampl", "norm")


def is_share(lower: float, upper: float) -> bool:
    """Tell whether a parameter's limits are those of a share, such as a covering fraction."""
    return 0 <= lower < upper <= 1


def _size(spectrum: Array) -> float:
    return float(np.abs(spectrum).sum())


def lively_values(factor: Factor, values: Mapping[str, float], limits: Limits) -> dict[str, float]:
    """Return values at which the factor is not zero: with an amplitude, and a line in the band."""
    own = {name: values[name] for name in factor.names}
    if factor.at(own).any():
        return own
    for name in sorted(own, key=named_as_amplitude, reverse=True):
        if not factor.at(own).any() and (own[name] == 0 or named_as_amplitude(name)):
            own[name] = own[name] or min(1.0, limits[name][1]) or max(-1.0, limits[name][0])
    for ratio in (1.0, *_WAKING_RATIOS):
        for name in own:
            moved = own | {name: float(np.clip(ratio * own[name], *limits[name]))}
            if _size(factor.at(moved)) > 0:
                return moved
    return own


def _probes(amplitude: Amplitude, value: float, lower: float, upper: float) -> Array:
    """Return three unevenly spaced values within the limits, the first being the given one."""
    reach = 1.0 if amplitude.base or value == 0 else 2 * abs(value)
    step = max(min(upper - value, reach), -min(value - lower, reach), key=abs)
    return value + step * np.array([0.0, 0.37, 1.0])


def _slope(factor: Factor, at: dict[str, float], amplitude: Amplitude, probes: Array) -> float:
    """Return the size of the factor's slope in a multiplier, or 0 if it is flat or curved."""
    first, middle, last = (factor.at(at | {amplitude.name: value}) for value in probes)
    x = amplitude.multiplier(probes)
    with np.errstate(all="ignore"):
        slope = (last - first) / (x[2] - x[0])
        bend = _size(middle - first - slope * (x[1] - x[0]))
    return _size(slope) if bend < ROUNDING * (_size(first) + _size(last)) < np.inf else 0.0


def _off_and_on(
    factor: Factor, at: dict[str, float], amplitude: Amplitude, limits: Limits
) -> tuple[float, float] | None:
    """Return values that switch an amplitude's part off and on, or None if it is no amplitude."""
    value, (lower, upper) = at[amplitude.name], limits[amplitude.name]
    probes = _probes(amplitude, value, lower, upper)
    if not (slope := _slope(factor, at, amplitude, probes)):
        return None
    # Any smooth function is straight over a short way, so go on until the part outweighs the rest.
    large = max(abs(float(amplitude.multiplier(value))), _size(factor.at(at)) / slope)
    if amplitude.base:
        on = float(amplitude.value(large))
    else:  # In single precision, a tiny amplitude leaves nothing of a part that is faint already.
        on = math.copysign(max(large, 1.0), probes[1])
    on = float(np.clip(on, lower, upper))
    off = on - _DECADES_TO_ZERO / math.log10(amplitude.base) if amplitude.base else 0.0
    middle = float(amplitude.value(0.37 * amplitude.multiplier(on)))
    return (off, on) if _slope(factor, at, amplitude, np.array([off, middle, on])) else None


def _per_unit(factor: Factor, name: str, value: float) -> Factor:
    """Return a factor with one parameter held at a value, and divided by that value."""
    held = factor.holding({name: value})
    return held.derived(lambda own: Factor(own.names, lambda x: own.function(x) / value))


def _mixture(factor: Factor, name: str, upper: float) -> list[Part]:
    """Return the spectra at both ends of a parameter, from 0, in which a factor is straight.

    Their difference is never taken, since it would cancel what little one of them has.
    """
    return [
        ((Remainder(name, whole=upper),), factor.holding({name: 0.0})),
        ((Amplitude(name),), _per_unit(factor, name, upper)),
    ]


def _add_up(parts: list[Part], factor: Factor, at: dict[str, float]) -> bool:
    true = factor.at(at)
    mixed = sum(share.multiplier(at[share.name]) * own.at(at) for (share,), own in parts)
    return _size(mixed - true) <= ROUNDING * _size(true)


def _split_mixture(factor: Factor, values: Mapping[str, float], limits: Limits) -> list[Part]:
    """Take one shape from a factor that is straight in it, as in an abundance or a linked norm."""
    at = {name: values[name] for name in factor.names}
    for name in at:
        lower, upper = limits[name]
        probes = _probes(Amplitude(name), at[name], lower, upper)
        if not _slope(factor, at, Amplitude(name), probes):
            continue
        unit = _per_unit(factor, name, max(probes, key=abs))
        # Each way is also tested where it is most likely to fail.
        ways: list[tuple[list[Part], float]] = [
            ([((LinkedRatio(name),), unit)], min(max(lower, 0.0), upper))
        ]
        ways += [(_mixture(factor, name, upper), upper / 2)] * (len(at) > 1 and lower >= 0)
        for parts, telling in ways:
            if all(_add_up(parts, factor, at | {name: x}) for x in (*probes, telling)):
                return parts
    return _split_log_odds(factor, at, limits) if len(at) > 1 else [((), factor)]


def _split_log_odds(factor: Factor, at: dict[str, float], limits: Limits) -> list[Part]:
    """Take one shape from a factor that only mixes two spectra by it, as bmc does by log_A."""
    for name in (name for name in at if limits[name][0] < 0 <= limits[name][1]):
        probes = _probes(odds := LogOdds(name), 0.0, *limits[name])
        change = np.ptp(odds.multiplier(probes)) * _slope(factor, at, odds, probes)
        if change > _TELLING * _size(factor.at(at | {name: 0.0})):
            # With the spectra at the limits, each share would end at zero and need far more knots.
            parts: list[Part] = [
                ((LogOdds(name, sign=sign),), factor.holding({name: sign * _DECADES_TO_ZERO}))
                for sign in (-1.0, 1.0)
            ]
            if all(_add_up(parts, factor, at | {name: x}) for x in (*probes, *limits[name])):
                return parts
    return [((), factor)]


def _split_part(factor: Factor, values: Mapping[str, float], limits: Limits) -> list[Part]:
    """Split what an amplitude multiplies; as a sum, if it is straight in several abundances."""
    at = {name: values[name] for name in factor.names}
    trials = ((Amplitude(name), at[name], limits[name]) for name in at)
    straight = sum(_slope(factor, at, a, _probes(a, x, *ends)) > 0 for a, x, ends in trials)
    return (split_factor if straight >= _MANY_STRAIGHT else _split_mixture)(factor, values, limits)


def split_factor(factor: Factor, values: Mapping[str, float], limits: Limits) -> list[Part]:
    """Write a factor as a sum of parts: one for each amplitude, and one for what remains."""
    at = {name: values[name] for name in factor.names}  # with the amplitudes found so far off
    found: dict[Amplitude, float] = {}
    for name in sorted(at, key=named_as_amplitude, reverse=True):
        for base in (None, 10.0, math.e):
            amplitude = Amplitude(name, base)
            if (switch := _off_and_on(factor, at, amplitude, limits)) is None:
                continue
            # Of two parameters that multiply each other, only one can be an amplitude.
            others = at | {other.name: on for other, on in found.items()}
            alone, together = ([factor.at(p | {name: x}) for x in switch] for p in (at, others))
            cross = (together[1] - together[0]) - (alone[1] - alone[0])
            if _size(cross) <= ROUNDING * (_size(together[1]) + _size(alone[1])):
                at[name], found[amplitude] = switch
            break
    if not found:
        return _split_mixture(factor, values, limits)
    all_off = {amplitude.name: at[amplitude.name] for amplitude in found}
    rest, whole = factor.holding(all_off), factor.holding({a.name: on for a, on in found.items()})
    has_rest = _size(rest.at(at)) > ROUNDING**2 * _size(whole.at(at))

    first, *more = found
    lower, upper = limits[first.name]
    if has_rest and not (more or first.base) and is_share(lower, upper):
        return _mixture(factor, first.name, upper)

    def part(amplitude: Amplitude, on: float) -> Part:
        unit = 1 / float(amplitude.multiplier(on))

        def spectrum(own: Factor) -> Factor:
            lit, off = (own.holding(all_off | x).function for x in ({amplitude.name: on}, {}))
            if has_rest:
                return Factor(rest.names, lambda x: (lit(x) - off(x)) * unit)
            return Factor(rest.names, lambda x: lit(x) * unit)

        return (amplitude,), factor.derived(spectrum)

    parts = [*[((), rest)] * has_rest, *(part(*each) for each in found.items())]
    return [
        ((*outer, *inner), spectrum)
        for outer, own in parts
        for inner, spectrum in _split_part(own, values, limits)
    ]
