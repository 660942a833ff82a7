"""A model as the core sees it: a sum of products of functions of energy, folded into bins."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..compiled import Array
from ..errors import BkgStatsError
from .formulas import Formula
from .response import Response


class Redshift(NamedTuple):
    """A parameter ``name`` that may only move a factor's photons along the energies.

    ``bins`` has a row of two ends for each energy. ``between`` gives the factor for other edges.
    """

    name: str
    bins: Array
    between: Callable[[Array], "Factor"]


@dataclass(frozen=True, eq=False)
class Factor:
    """A function of some free parameters, which gives a value for each energy of a grid.

    Its values are NaN where it has none. It may be slow and unsafe in threads, so it is only ever
    called from the user's thread. An absorber may offer a ``shortcut``, which gives the same values
    faster, and an emitter its ``redshift``. A factor may be a multiple of its ``formula``.
    """

    names: tuple[str, ...]
    function: Callable[[tuple[float, ...]], Array]
    shortcut: Callable[[tuple[float, ...]], Array] | None = field(default=None, kw_only=True)
    redshift: Redshift | None = field(default=None, kw_only=True)
    formula: Formula | None = field(default=None, kw_only=True)

    def at(self, values: Mapping[str, float]) -> Array:
        """Evaluate at the named parameter values."""
        return self.function(tuple(float(values[name]) for name in self.names))

    def is_shifted_by(self, name: str) -> bool:
        """Tell whether a parameter is the factor's ``redshift``."""
        return self.redshift is not None and self.redshift.name == name

    def at_rows(self, points: Array) -> Array:
        """Evaluate at each row of its own parameters' values."""
        return np.array([self.function(tuple(point)) for point in points.tolist()])

    def holding(self, values: Mapping[str, float]) -> "Factor":
        """Return the function of the other parameters, with some held at these values."""
        names = tuple(name for name in self.names if name not in values)
        order = [(*names, *values).index(name) for name in self.names]
        held = tuple(map(float, values.values()))

        def holding(own: Factor) -> Factor:
            return Factor(names, lambda x: own.function(tuple([(*x, *held)[k] for k in order])))

        return self.derived(holding)

    def derived(self, make: Callable[["Factor"], "Factor"]) -> "Factor":
        """Return what a linear operation makes of the factor, with the offers that stay."""
        made, redshift = make(self), self.redshift
        if self.formula and self.formula.slopes.keys() <= {*made.names}:
            made = replace(made, formula=self.formula)
        if redshift is None or redshift.name not in made.names:
            return made
        between = redshift.between
        return replace(made, redshift=redshift._replace(between=lambda edges: make(between(edges))))

    def points(self, values: Mapping[str, Array]) -> Array:
        """Return a row of its own parameters for each set of values; one row if it has none."""
        return np.array([values[name] for name in self.names]).T if self.names else np.empty((1, 0))


def constant_factor(size: int, value: float) -> Factor:
    """Return a factor that has one value at all of so many energies."""
    return Factor((), lambda _: np.full(size, value))


UNIT = constant_factor(1, 1.0)


@dataclass(frozen=True, eq=False)
class Term:
    """A product of factors, and the response that turns it into counts and a flux.

    A term that is not ``of_source`` belongs to the user's background model. The product is
    divided by the summed flux of the terms ``divisor``, if there are any, as under XSPEC's cflux.
    """

    factors: tuple[Factor, ...]
    response: Response
    of_source: bool = True
    divisor: tuple["Term", ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters of its factors."""
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.names))

    @property
    def gives_flux(self) -> bool:
        """Whether it counts towards the flux."""
        return bool(self.response.flux_weights.any())

    def spectrum(self, values: Mapping[str, float]) -> Array:
        """Return the product at each energy."""
        product = np.ones(self.response.nenergies)
        with np.errstate(all="ignore"):
            for factor in self.factors:
                product *= factor.at(values)
            if self.divisor:
                product /= sum(term.flux(values) for term in self.divisor)
        return product

    def flux(self, values: Mapping[str, float]) -> float:
        """Return its flux, which needs no fold."""
        return self.spectrum(values) @ self.response.flux_weights

    def folded(self, values: Mapping[str, float]) -> Array:
        """Return its counts in each bin and, last, its flux."""
        return self.response.fold(self.spectrum(values))


class Feature(NamedTuple):
    """A line, edge or break, whose parameter ``position`` is to be tried at some ``places``.

    It is sure to show at the ``typical`` values of its other parameters.
    """

    position: str
    places: Array
    typical: dict[str, float]


@dataclass(frozen=True, eq=False)
class Expression:
    """The terms of a model, with the user's values and limits of its free parameters.

    ``moderate`` has a more usual value for each parameter whose own is extreme. ``derived`` keeps
    what has been worked out from them, for all models that share the expression.
    """

    terms: tuple[Term, ...]
    values: dict[str, float]
    limits: dict[str, tuple[float, float]]
    features: tuple[Feature, ...] = ()
    moderate: dict[str, float] = field(default_factory=dict)
    derived: dict[Any, Any] = field(default_factory=dict, init=False)

    @property
    def places(self) -> dict[str, list[float]]:
        """The values at which each feature's position is to be tried, in rising order."""
        return {feature.position: feature.places.tolist() for feature in self.features}

    @property
    def typical(self) -> dict[str, float]:
        """The depths and widths at which all of its features show."""
        pairs = (pair for feature in self.features for pair in feature.typical.items())
        return {name: value for name, value in pairs if name in self.values}

    def changed(self, change: Callable[[Term], Term]) -> "Expression":
        """Return the expression with a change made to each term, and to those that divide it."""
        once = cache(change)
        terms = (replace(once(t), divisor=tuple(map(once, t.divisor))) for t in self.terms)
        return replace(self, terms=tuple(terms))


@dataclass(frozen=True, eq=False)
class FoldedModel:
    """An expression as it is to be fitted: from ``values``, within ``lower`` and ``upper``.

    A parameter whose limits coincide is held. ``flux`` holds the flux instead, through the source's
    amplitudes. ``gain`` multiplies the counts and the flux.
    """

    expression: Expression
    names: tuple[str, ...]
    values: Array
    lower: Array
    upper: Array
    flux: float | None = None
    gain: float = 1.0
    may_emulate: bool = True

    @classmethod
    def of(cls, expression: Expression) -> "FoldedModel":
        """Return an expression at the user's own values and limits."""
        names = tuple(expression.values)
        lower, upper = np.array([expression.limits[n] for n in names]).reshape(-1, 2).T.copy()
        return cls(expression, names, np.array([*expression.values.values()]), lower, upper)

    @property
    def nmeans(self) -> int:
        """The number of bins that the model predicts: those of one region, or of both."""
        return self.expression.terms[0].response.nbins

    @property
    def flux_varies(self) -> bool:
        """Whether some free parameter changes the flux."""
        giving = (term for term in self.expression.terms if term.gives_flux)
        return any(own.names for term in giving for own in (term, *term.divisor))

    def at(self, values: Array) -> Array:
        """Return the true model's expected counts and, last, its flux."""
        named = dict(zip(self.names, values, strict=True))
        return self.gain * np.sum([term.folded(named) for term in self.expression.terms], axis=0)

    def index(self, name: str) -> int:
        """Return a free parameter's place. Case does not matter, as in Sherpa."""
        name = getattr(name, "fullname", name)
        for names, wanted in ((self.names, name), (map(str.lower, self.names), str(name).lower())):
            if wanted in (listed := list(names)):
                return listed.index(wanted)
        raise BkgStatsError(
            f"{name!r} is not a free source parameter. Thaw it, or choose from: "
            f"{', '.join(self.names)}."
        )

    def starting_at(self, values: Mapping[str, float]) -> "FoldedModel":
        """Return the model with other starting values for those parameters that it has."""
        start = [values.get(name, own) for name, own in zip(self.names, self.values, strict=True)]
        return replace(self, values=np.clip(np.array(start, dtype=float), self.lower, self.upper))

    def limited(self, index: int, lowest: float, highest: float) -> "FoldedModel":
        """Return the model with other limits for one parameter."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index], upper[index] = lowest, highest
        return replace(self, lower=lower, upper=upper).starting_at({})

    def held(self, index: int, value: float) -> "FoldedModel":
        """Return the model with one parameter held at ``value``."""
        return self.limited(index, value, value)

    def scaled(self, factor: float) -> "FoldedModel":
        """Return the model with its counts and flux multiplied by a factor."""
        return replace(self, gain=factor * self.gain)

    def regrouped(self, starts: Array) -> "FoldedModel":
        """Return the model summed within groups of bins, which begin at the bins ``starts``."""
        size = self.nmeans + 1
        sums = sparse.csr_array((np.ones(size), np.arange(size), np.r_[starts, size - 1, size]))
        grouped = cache(lambda response: Response(sums @ response.matrix))
        summed = self.expression.changed(lambda t: replace(t, response=grouped(t.response)))
        return replace(self, expression=summed)

    def plus(self, counts: Array) -> "FoldedModel":
        """Return the model with known counts added in its bins, which add nothing to its flux."""
        known = Term((UNIT,), Response(np.r_[counts / self.gain, 0.0][:, None]), of_source=False)
        return replace(
            self, expression=replace(self.expression, terms=(*self.expression.terms, known))
        )

    def without_source(self) -> "FoldedModel":
        """Return the user's background model alone, which is nothing if there is none."""
        whole = self.expression
        terms = tuple(term for term in whole.terms if not term.of_source)
        used = {name for term in terms for factor in term.factors for name in factor.names}
        values = {name: value for name, value in whole.values.items() if name in used}
        nothing = Term((UNIT,), Response(np.zeros((self.nmeans + 1, 1))))
        return FoldedModel.of(replace(whole, terms=terms or (nothing,), values=values))


def proportional_model(name: str, value: float, unit: Array) -> FoldedModel:
    """Return a model whose one parameter, not negative, multiplies the counts and flux ``unit``."""
    term = Term((Factor((name,), np.array),), Response(unit[:, None]))
    model = FoldedModel.of(Expression((term,), {name: value}, {name: (-np.inf, np.inf)}))
    return model.limited(0, 0.0, np.inf)
