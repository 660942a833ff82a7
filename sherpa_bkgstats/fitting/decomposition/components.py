"""A model as a sum of components, each an amplitude times terms that have only shape parameters."""

import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...compiled import Array
from ..model import UNIT, Expression, Factor, Term, constant_factor
from ..response import Response
from .absorption import as_absorption
from .amplitudes import (
    Amplitude,
    Limits,
    LinkedRatio,
    Part,
    lively_values,
    named_as_amplitude,
    split_factor,
)
from .products import Divisor, Product, amplitudes_in, shapes_in, with_plain_sums

# Moderate values are not taken if they leave a factor less than this share of its breadth.
_NARROWER = 0.5


@dataclass(frozen=True, eq=False)
class Multiplier(Factor):
    """An amplitude as an ordinary factor, as a cross-normalisation constant is."""

    amplitude: Amplitude

    @property
    def is_proportional(self) -> bool:
        """Whether its value is simply its parameter's."""
        return type(self.amplitude) in (Amplitude, LinkedRatio) and self.amplitude.base is None


@dataclass(frozen=True, eq=False)
class Component:
    """The terms that one amplitude multiplies; or, with None, those that none does.

    A part of a `.RescaledSum` has that sum's ``level``, and the terms of its flux in the ``band``.
    """

    amplitude: Amplitude | None
    terms: tuple[Term, ...]
    level: Amplitude | None = None
    band: tuple[Term, ...] = ()

    @property
    def shapes(self) -> tuple[str, ...]:
        """The parameters of its terms."""
        return tuple(dict.fromkeys(name for term in self.terms for name in term.names))

    @property
    def loose_ratios(self) -> list[str]:
        """The shapes that are ratios of unlike spectra, and so may need more than their grids."""
        multipliers = [
            (factor.amplitude, term)
            for term in self.terms
            for factor in term.factors
            if isinstance(factor, Multiplier)
        ]
        return [
            own.name
            for own, term in multipliers
            if (isinstance(own, LinkedRatio) or (term.divisor and named_as_amplitude(own.name)))
            and any({*other.names, own.name} != {*term.names} for other in self.terms)
        ]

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

    def band_flux(self, values: Mapping[str, float]) -> float:
        """Return what it adds to the flux that its sum is rescaled by, for a multiplier of 1."""
        return float(sum(term.flux(values) for term in self.band))

    def pattern(self, values: Mapping[str, float]) -> Array:
        """Return the counts in each bin for a multiplier of 1."""
        return np.sum([term.folded(values) for term in self.terms], axis=0)[:-1]


def _unit_divisor(nbins: int) -> Divisor:
    """Return terms whose flux is 1, for a sum that nothing divides."""
    return (Term((UNIT,), Response(np.eye(nbins + 1, 1, -nbins))),)


def _choose_amplitudes(products: list[Product], first: list[Amplitude]) -> list[Amplitude]:
    """Add to some amplitudes those that act in no other way, while no product holds two."""
    dividing = (own for term, _ in products for own in term.divisor)
    shapes = shapes_in(products).union(*(term.names for term in dividing))
    listed = [amplitudes_in(parts) for _, parts in products]
    uses = Counter(amplitude for own in listed for amplitude in own)
    chosen = list(first)
    pairs = zip(products, listed, strict=True)
    in_flux = {a for (term, _), own in pairs if term.gives_flux for a in own}

    def rank(amplitude: Amplitude) -> tuple[bool, bool, int]:
        """Put norms and their logarithms first, and a factor between instruments last."""
        known = named_as_amplitude(amplitude.name) or amplitude.base
        return not known, amplitude not in in_flux, -uses[amplitude]

    for amplitude in sorted(uses, key=rank):
        alone = sum(other.name == amplitude.name for other in uses) == 1
        clash = any(sum(a in (amplitude, *chosen) for a in own) > 1 for own in listed)
        if alone and not (clash or amplitude in chosen or amplitude.name in shapes):
            chosen.append(amplitude)
    return chosen


def _as_shape(amplitude: Amplitude, size: int) -> Factor:
    return Multiplier(
        (amplitude.name,), lambda x: np.full(size, amplitude.multiplier(x[0])), amplitude
    )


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

    def multiplied_out(terms: Sequence[Term]) -> list[Product]:
        return [(t, parts) for t in terms for parts in itertools.product(*map(parts_of, t.factors))]

    products = multiplied_out(expression.terms)
    products, sums = with_plain_sums(products, limits)
    chosen = _choose_amplitudes(products, [a for own in sums for a in (own.level, *own.ratios)])
    as_shape = cache(_as_shape)

    def of_shapes(term: Term, parts: tuple[Part, ...]) -> Term:
        factors = [absorption(f) if split else f for _, f in parts]
        factors += [
            as_shape(a, term.response.nenergies) for a in amplitudes_in(parts) if a not in chosen
        ]
        return replace(term, factors=tuple(factors))

    @cache
    def divisor_of(terms: Divisor) -> Divisor:
        return tuple(itertools.starmap(of_shapes, multiplied_out(terms)))

    def by_amplitude(own: list[Product]) -> dict[Amplitude | None, tuple[Term, ...]]:
        grouped: dict[Amplitude | None, tuple[Term, ...]] = {}
        for term, parts in own:
            amplitude = next((a for a in amplitudes_in(parts) if a in chosen), None)
            shaped = replace(of_shapes(term, parts), divisor=divisor_of(term.divisor))
            grouped[amplitude] = (*grouped.get(amplitude, ()), shaped)
        return grouped

    components = {a: Component(a, terms) for a, terms in by_amplitude(products).items()}
    for level, ratios, divisor in sums:
        bands = by_amplitude(multiplied_out(divisor))
        bands = bands or {None: _unit_divisor(expression.terms[0].response.nbins)}
        for own, key in ((level, None), *zip(ratios, ratios, strict=True)):
            components[own] = replace(components[own], level=level, band=bands.get(key, ()))
    return tuple(components.values()), values


def _times(value: float, terms: Sequence[Term]) -> tuple[Term, ...]:
    return tuple(
        replace(t, factors=(*t.factors, constant_factor(t.response.nenergies, value)))
        for t in terms
    )


def with_least_frozen_parts(components: Sequence[Component], limits: Limits) -> list[Component]:
    """Add to the component of each ratio as much of the frozen part as its limit demands."""
    frozen, whole = {c.level: c for c in components if c.level == c.amplitude}, []
    for own in components:
        if own.level and own.amplitude and own.level != own.amplitude:
            other, share = frozen[own.level], 1 / limits[own.amplitude.name][1]
            terms, band = _times(share, other.terms), _times(share, other.band)
            own = replace(own, terms=own.terms + terms, band=own.band + band)
        whole.append(own)
    return whole
