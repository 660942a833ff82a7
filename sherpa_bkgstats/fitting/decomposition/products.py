"""A model's terms multiplied out into products of parts, and the rescaled sums among them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model import Term
from .amplitudes import Amplitude, Limits, Part

# No fit meets a level's limit that is this high, or that of two ratios at once.
_HIGH_LIMIT = 1e10

# A term, with one part of each of its factors.
Product = tuple[Term, tuple[Part, ...]]
Divisor = tuple[Term, ...]


class _Sum(NamedTuple):
    level: Amplitude
    ratios: list[Amplitude]
    divisor: Divisor


def amplitudes_in(parts: tuple[Part, ...]) -> list[Amplitude]:
    """Return the amplitudes of a product's parts."""
    return [amplitude for own, _ in parts for amplitude in own]


def shapes_in(products: Iterable[Product]) -> set[str]:
    """Return the parameters that change the spectra of some products."""
    return {name for _, parts in products for _, factor in parts for name in factor.names}


def _spans(amplitude: Amplitude, limits: Limits, high: float = 0.0) -> bool:
    lower, upper = amplitude.multiplier(np.array(limits[amplitude.name]))
    return bool(lower == 0 < upper >= high)


def _ratios_of(level: Amplitude, products: list[Product], limits: Limits) -> list[Amplitude]:
    """Return the ratios of the `.RescaledSum` that has this level; none if there is no such sum."""
    own = [product for product in products if level in amplitudes_in(product[1])]
    others = [term for term, parts in products if level not in amplitudes_in(parts)]
    listed, divisor = [amplitudes_in(parts) for _, parts in own], own[0][0].divisor
    found = list(dict.fromkeys(a for each in listed for a in each))
    names, inner = [a.name for a in found], {name for term in divisor for name in term.names}
    elsewhere = shapes_in(own).union(*(t.names for term in others for t in (term, *term.divisor)))
    # A share, such as a covering fraction, is two amplitudes of one name.
    free = [a for a in found if a.name not in elsewhere and names.count(a.name) == 1]
    ratios = [a for a in free if a != level and not a.base and _spans(a, limits)]
    ratios = [a for a in ratios if a.name in inner or not divisor]
    # A plain sum keeps the ratios' shares of their limits under 1 together, and not each alone.
    bounded = [a for a in ratios if not _spans(a, limits, _HIGH_LIMIT)]
    ratios = [a for a in ratios if a not in sorted(bounded, key=lambda b: limits[b.name][1])[:-1]]
    counted = [sum(a in ratios for a in each) for each in listed]
    frozen = [product for product, count in zip(own, counted, strict=True) if not count]
    is_level = level in free and level.name not in inner and _spans(level, limits, _HIGH_LIMIT)
    one_sum = all(term.divisor == divisor for term, _ in own) and max(counted) == 1
    # A ratio of parts that have the same shapes, as between two instruments, stays near its start.
    drifts = divisor or any(shapes_in([product]) != shapes_in(frozen) for product in own)
    return ratios if is_level and one_sum and frozen and drifts else []


def _as_plain(product: Product, level: Amplitude, ratios: list[Amplitude]) -> Product:
    """If a product has a level, take its divisor away, and the level too if it has a ratio."""
    term, parts = product
    if level not in amplitudes_in(parts):
        return product
    if any(amplitude in ratios for amplitude in amplitudes_in(parts)):
        parts = tuple((tuple(a for a in own if a != level), factor) for own, factor in parts)
    return replace(term, divisor=()), parts


def with_plain_sums(products: list[Product], limits: Limits) -> tuple[list[Product], list[_Sum]]:
    """Return the products with each `.RescaledSum` among them made a plain one, and those sums."""
    sums: list[_Sum] = []
    for level, term in {a: term for term, parts in products for a in amplitudes_in(parts)}.items():
        taken = {a for own in sums for a in (own.level, *own.ratios)}
        ratios = [] if level in taken else _ratios_of(level, products, limits)
        if ratios and taken.isdisjoint(ratios):
            sums.append(_Sum(level, ratios, term.divisor))
            products = [_as_plain(product, level, ratios) for product in products]
    return products, sums
