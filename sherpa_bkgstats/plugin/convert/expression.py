"""Reading a Sherpa model's expression tree as a sum of products."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import sparse
from sherpa.models import BinaryOpModel, Model, Parameter

from ...compiled import Array
from ...errors import BkgStatsError
from ...fitting.model import Expression, Factor, FoldedModel, Term
from .guarding import FAILURES, GuardedModel

# An expression that multiplies out to more products than this stays in one piece.
_MAX_PRODUCTS = 64
# Each factor remembers its last values, up to this many numbers.
_REMEMBERED = 500_000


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


def _products(model: Model) -> list[tuple[float, tuple[Model, ...]]]:
    """Multiply out sums, differences and products. Return each product's sign and factors."""
    if type(model) is BinaryOpModel and model.op in (np.add, np.subtract, np.multiply):
        left, right = _products(model.lhs), _products(model.rhs)
        if model.op is not np.multiply:
            sign = 1.0 if model.op is np.add else -1.0
            return left + [(sign * own, factors) for own, factors in right]
        if len(left) * len(right) <= _MAX_PRODUCTS:
            return [(a * b, (*first, *second)) for a, first in left for b, second in right]
    return [(1.0, (model,))]


def _factor(model: Model, grid: tuple[Array, ...], used: Array, free: list[Parameter]) -> Factor:
    """Return a model at the ``used`` points of a grid. A convolution still sees all of them."""
    reached = {id(par) for par in model.get_thawed_pars()}
    parameters = [par for par in free if id(par) in reached]
    function, size = GuardedModel(model, parameters, grid), len(grid[0])
    xspec = sys.modules.get("sherpa.astro.xspec")

    @lru_cache(max(_REMEMBERED // size, 16))
    def values_at(values: tuple[float, ...]) -> Array:
        chatter = xspec and xspec.get_xschatter()
        try:
            if xspec and chatter:
                xspec.set_xschatter(0)
            with np.errstate(all="ignore"):
                return function(values)[used]
        finally:
            if xspec and chatter:
                xspec.set_xschatter(chatter)

    return Factor(tuple(par.fullname for par in parameters), values_at)


def _terms(paths: Sequence[ModelPath], free: list[Parameter]) -> list[Term]:
    """Multiply out the models of some paths that have one grid, so that they share factors."""
    # An energy that nothing needs is left out: a model may be huge there, as at 1e-10 keV.
    used = np.flatnonzero(
        np.bincount(np.concatenate([p.matrix.indices[p.matrix.data != 0] for p in paths]))
    )
    used = used if used.size else np.zeros(1, dtype=int)
    factors: dict[int, Factor] = {}
    responses: dict[tuple[bool, float, tuple[Factor, ...]], list[int]] = {}
    for k, path in enumerate(paths):
        for sign, models in _products(path.model):
            for model in models:
                if id(model) not in factors:
                    factors[id(model)] = _factor(model, path.grid, used, free)
            product = tuple(factors[id(model)] for model in models)
            responses.setdefault((path.of_source, sign, product), []).append(k)

    @lru_cache
    def response(sign: float, members: tuple[int, ...]) -> sparse.csr_array:
        first, *rest = (paths[k].matrix for k in members)
        return sparse.csr_array(sign * sum(rest, first)[:, used])

    return [
        Term(product, response(sign, tuple(members)), of_source)
        for (of_source, sign, product), members in responses.items()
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
    model = FoldedModel.of(Expression(terms, values, limits))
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
