"""Reading a Sherpa model's expression tree as a sum of products."""

import itertools
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from sherpa.models import BinaryOpModel, Model, Parameter

from ...compiled import Array
from ...errors import BkgStatsError
from ...fitting.model import Expression, Factor, FoldedModel, Redshift, Term
from ...fitting.response import Response
from ...progress import show_calls
from .defaults import moderate_values
from .features import energy_bins, features_of
from .formulas import formula_of
from .guarding import FAILURES, GuardedModel
from .links import free_redshift
from .redshifting import redshifted_absorber
from .remembering import remembering
from .rescaling import Rescaling, as_rescaling

# An expression that multiplies out to more products than this stays in one piece.
_MAX_PRODUCTS = 64
# Each factor remembers its last values, up to this many numbers. That holds all of apec's kinks.
_REMEMBERED = 1_000_000


@dataclass(eq=False)
class ModelPath:
    """A model, the grid that it is evaluated on, and the matrix from its values to the output."""

    model: Model
    grid: tuple[Array, ...]
    matrix: sparse.csr_array
    of_source: bool = True


def free_parameters(models: Sequence[Model]) -> list[Parameter]:
    """Return the thawed parameters, with those that are reached only through a link."""
    found = {id(par): par for model in models for par in model.get_thawed_pars()}
    return list(found.values())


class _Product(NamedTuple):
    """A sign times some models, over the flux of the ``rescaling`` that they are part of."""

    sign: float
    models: tuple[Model, ...]
    rescaling: Rescaling | None = None

    def times(self, other: "_Product") -> "_Product":
        models = *self.models, *other.models
        return _Product(self.sign * other.sign, models, self.rescaling or other.rescaling)


def _products(model: Model, rescaling_of: Callable[[Model], Rescaling | None]) -> list[_Product]:
    """Multiply out sums, differences, products and rescalings."""
    if type(model) is BinaryOpModel and model.op in (np.add, np.subtract, np.multiply):
        left, right = _products(model.lhs, rescaling_of), _products(model.rhs, rescaling_of)
        if model.op is not np.multiply:
            sign = _Product(1.0 if model.op is np.add else -1.0, ())
            return left + [sign.times(product) for product in right]
        both_rescaled = all(any(p.rescaling for p in side) for side in (left, right))
        if len(left) * len(right) <= _MAX_PRODUCTS and not both_rescaled:
            return [first.times(second) for first in left for second in right]
    elif own := rescaling_of(model):
        return [_Product(1.0, (own.level,), own).times(p) for p in _inner_products(own)]
    return [_Product(1.0, (model,))]


def _inner_products(rescaling: Rescaling) -> list[_Product]:
    return _products(rescaling.inner, lambda _: None)


def _factor(model: Model, grid: tuple[Array, ...], used: Array, free: list[Parameter]) -> Factor:
    """Return a model at the ``used`` points of a grid. A convolution still sees all of them."""
    reached = {id(par) for par in model.get_thawed_pars()}
    parameters = [par for par in free if id(par) in reached]
    function = remembering(GuardedModel(model, parameters, grid), model, parameters, grid)
    xspec, calls = sys.modules.get("sherpa.astro.xspec"), itertools.count(1)

    @lru_cache(max(_REMEMBERED // len(grid[0]), 16))
    def values_at(values: tuple[float, ...]) -> Array:
        show_calls(model.name, next(calls))
        chatter = xspec and xspec.get_xschatter()
        try:
            if xspec and chatter:
                xspec.set_xschatter(0)
            with np.errstate(all="ignore"):
                return function(values)[used]
        finally:
            if xspec and chatter:
                xspec.set_xschatter(chatter)

    return Factor(
        tuple(par.fullname for par in parameters),
        values_at,
        shortcut=redshifted_absorber(model, parameters, grid, used),
        redshift=_redshift(model, grid, used, free),
        formula=formula_of(model, parameters, grid, used),
    )


def _redshift(
    model: Model, grid: tuple[Array, ...], used: Array, free: list[Parameter]
) -> Redshift | None:
    if (parameter := free_redshift(model)) is None or len(grid) != 2:
        return None
    return Redshift(
        parameter.fullname,
        energy_bins(grid)[used],
        lambda edges: _factor(model, (edges[:-1], edges[1:]), np.arange(edges.size - 1), free),
    )


def _terms(paths: Sequence[ModelPath], free: list[Parameter]) -> list[Term]:
    """Multiply out the models of some paths that have one grid, so that they share factors."""
    grid, nrows = paths[0].grid, paths[0].matrix.shape[0]
    rescaling_of = cache(lambda model: as_rescaling(model, grid))
    products = [_products(path.model, rescaling_of) for path in paths]
    # An energy that nothing needs is left out: a model may be huge there, as at 1e-10 keV.
    needed = np.zeros(len(grid[0]), dtype=bool)
    for path, own in zip(paths, products, strict=True):
        needed[path.matrix.indices[path.matrix.data != 0]] = True
        for product in own:
            needed |= product.rescaling.weights != 0 if product.rescaling else False
    used = np.flatnonzero(needed) if needed.any() else np.zeros(1, dtype=int)
    factor_of = cache(lambda model: _factor(model, grid, used, free))
    members: dict[tuple[bool, _Product], list[int]] = {}
    for k, own in enumerate(products):
        for product in own:
            members.setdefault((paths[k].of_source, product), []).append(k)

    @cache
    def response(sign: float, indices: tuple[int, ...]) -> Response:
        first, *rest = (paths[k].matrix for k in indices)
        return Response((sign * sum(rest, first) if rest or sign < 0 else first)[:, used])

    @cache
    def divisor(rescaling: Rescaling | None) -> tuple[Term, ...]:
        if rescaling is None:
            return ()
        rows = [
            sparse.csr_array((nrows - 1, used.size)),
            sparse.csr_array([rescaling.weights[used]]),
        ]
        flux = {sign: Response(sign * sparse.vstack(rows)) for sign in (1.0, -1.0)}
        inner = _inner_products(rescaling)
        return tuple(Term(tuple(map(factor_of, p.models)), flux[p.sign]) for p in inner)

    return [
        Term(
            tuple(map(factor_of, product.models)),
            response(product.sign, tuple(indices)),
            of_source,
            divisor(product.rescaling),
        )
        for (of_source, product), indices in members.items()
    ]


def folded_model(paths: Sequence[ModelPath], parameters: Sequence[Parameter]) -> FoldedModel:
    """Return the model for the core, once it has given finite counts at the present values."""
    names = [parameter.fullname for parameter in parameters]
    if len(set(names)) < len(names):
        raise BkgStatsError(
            f"Two free parameters are both named {max(names, key=names.count)}. Give each model "
            "component a name of its own."
        )
    by_grid: dict[bytes, list[ModelPath]] = {}
    for path in paths:
        by_grid.setdefault(np.array(path.grid, dtype=float).tobytes(), []).append(path)
    terms = tuple(term for own in by_grid.values() for term in _terms(own, list(parameters)))
    values = {par.fullname: float(par.val) for par in parameters}
    limits = {par.fullname: (float(par.min), float(par.max)) for par in parameters}
    # The first path of a model is the one that gives its counts.
    features = {f.position: f for path in paths[::-1] for f in features_of(path.model, path.grid)}
    moderate = moderate_values([path.model for path in paths])
    model = FoldedModel.of(Expression(terms, values, limits, tuple(features.values()), moderate))
    if not np.isfinite(model.at(model.values)).all():
        for path in paths:
            try:
                path.model(*path.grid)
            except FAILURES as error:
                raise BkgStatsError(
                    f"The model {path.model.name} fails at its present parameter values "
                    f"({error}). Correct them and try again."
                ) from error
        raise BkgStatsError(
            "The model is NaN or infinite at its present parameter values. Start from others."
        )
    return model
