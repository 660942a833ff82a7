"""A model as a sum of components, each an amplitude times terms that have only shape parameters."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...compiled import Array
from ..model import Expression, Factor, Term
from .absorption import as_absorption
from .amplitudes import Amplitude, Part, lively_values, named_as_amplitude, split_factor

# Moderate values are not taken if they leave a factor less than this share of its breadth.
_NARROWER = 0.5


@dataclass(frozen=True, eq=False)
class Component:
    """The terms that one amplitude multiplies; or, with None, those that none does."""

    amplitude: Amplitude | None
    terms: tuple[Term, ...]

    @property
    def shapes(self) -> tuple[str, ...]:
        """The parameters of its terms."""
        return tuple(dict.fromkeys(name for term in self.terms for name in term.names))

    def direct_counts(self, values: Mapping[str, float]) -> float:
        """Return the counts in the pattern that come from the bins' own energies."""
        return float(sum(np.abs(t.spectrum(values)) @ t.response.direct for t in self.terms))

    def multiplier(self, values: Mapping[str, float]) -> float:
        """Return what its terms are multiplied by."""
        own = self.amplitude
        return float(own.multiplier(values[own.name])) if own else 1.0

    def flux(self, values: Mapping[str, float]) -> float:
        """Return the flux for a multiplier of 1, which needs no fold."""
        return float(sum(term.flux(values) for term in self.terms))

    def pattern(self, values: Mapping[str, float]) -> Array:
        """Return the counts in each bin for a multiplier of 1."""
        return np.sum([term.folded(values) for term in self.terms], axis=0)[:-1]


def _amplitudes(parts: tuple[Part, ...]) -> list[Amplitude]:
    return [amplitude for own, _ in parts for amplitude in own]


def _choose_amplitudes(products: list[tuple[Part, ...]], dividing: set[str]) -> list[Amplitude]:
    """Return amplitudes that act in no other way, and of which no product holds two."""
    shapes = dividing | {name for parts in products for _, factor in parts for name in factor.names}
    listed = [*map(_amplitudes, products)]
    uses = Counter(amplitude for own in listed for amplitude in own)
    chosen: list[Amplitude] = []
    for amplitude in sorted(uses, key=lambda a: (not named_as_amplitude(a.name), -uses[a])):
        alone = sum(other.name == amplitude.name for other in uses) == 1
        clash = any(sum(a in (amplitude, *chosen) for a in own) > 1 for own in listed)
        if alone and not clash and amplitude.name not in shapes:
            chosen.append(amplitude)
    return chosen


def _as_shape(amplitude: Amplitude, size: int) -> Factor:
    """Return a multiplier as an ordinary factor, as for a cross-normalisation constant."""
    return Factor((amplitude.name,), lambda x: np.full(size, amplitude.multiplier(x[0])))


def _breadth(spectrum: Array, sensitivity: Array) -> float:
    """Return about how many energies a spectrum's counts come from."""
    counts = np.abs(spectrum) * sensitivity
    total = counts.sum()
    return float(np.sqrt(counts / total).sum() ** 2) if 0 < total < np.inf else 0.0


def _moderated(
    factor: Factor, values: dict[str, float], expression: Expression
) -> dict[str, float]:
    """Return moderate values for a factor's extreme ones, unless the band is too far from those.

    An earlier fit may have left a parameter where it hides the others, or its own range.
    """
    extreme = (expression.moderate.keys() & factor.names) - expression.typical.keys()
    if not (moved := {name: expression.moderate[name] for name in extreme}):
        return {}
    response = next(term.response for term in expression.terms if factor in term.factors)
    new, old = (_breadth(factor.at(own), response.sensitivity) for own in (values | moved, values))
    return moved if new >= _NARROWER * old else {}


def find_components(
    expression: Expression, split: bool = True
) -> tuple[tuple[Component, ...], dict[str, float]]:
    """Return the components, and parameter values at which none of their factors is zero.

    Without ``split``, nothing is assumed of any factor.
    """
    values, limits = expression.values | expression.typical, expression.limits

    absorption = cache(lambda factor: as_absorption(factor, limits))

    @cache
    def parts_of(factor: Factor) -> list[Part]:
        values.update(lively_values(factor, values, limits))
        values.update(_moderated(factor, values, expression))
        if split and absorption(factor) is factor:
            return split_factor(factor, values, limits)
        return [((), factor)]

    def multiplied_out(terms: Sequence[Term]) -> list[tuple[Term, tuple[Part, ...]]]:
        return [(t, parts) for t in terms for parts in itertools.product(*map(parts_of, t.factors))]

    products = multiplied_out(expression.terms)
    dividing = {name for term in expression.terms for own in term.divisor for name in own.names}
    chosen = _choose_amplitudes([parts for _, parts in products], dividing)
    as_shape = cache(_as_shape)

    def of_shapes(term: Term, parts: tuple[Part, ...]) -> Term:
        factors = [absorption(f) if split else f for _, f in parts]
        factors += [
            as_shape(a, term.response.nenergies) for a in _amplitudes(parts) if a not in chosen
        ]
        return replace(term, factors=tuple(factors), divisor=divisor_of(term.divisor))

    @cache
    def divisor_of(terms: tuple[Term, ...]) -> tuple[Term, ...]:
        return tuple(itertools.starmap(of_shapes, multiplied_out(terms)))

    grouped: dict[Amplitude | None, list[Term]] = {}
    for term, parts in products:
        amplitude = next((a for a in _amplitudes(parts) if a in chosen), None)
        grouped.setdefault(amplitude, []).append(of_shapes(term, parts))
    return tuple(Component(a, tuple(terms)) for a, terms in grouped.items()), values
