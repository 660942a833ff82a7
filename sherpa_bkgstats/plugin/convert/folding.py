"""Sherpa models as black boxes for the core, their response grouped and filtered once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sherpa.astro.data import DataPHA
from sherpa.models import Model, Parameter
from sherpa.utils.err import ParameterErr

from ...compiled import Array
from ...errors import BkgStatsError
from ...fitting.model import FoldedModel
from ..pha.dataset import channel_energies
from ..pha.response import background_instrument, flux_weights, response_matrix
from ..stats.dataset_models import DatasetModels


@dataclass(eq=False)
class Term:
    """A model, the grid that it is evaluated on, and the matrix from its values to the output."""

    model: Model
    grid: tuple[Array, ...]
    matrix: sparse.csr_array


def free_parameters(models: Sequence[Model]) -> list[Parameter]:
    """Return the thawed parameters, with those that are reached only through a link."""
    found = {id(par): par for model in models for par in model.get_thawed_pars()}
    return list(found.values())


class Fold:
    """Evaluates terms at many points, and leaves the parameters as they were."""

    def __init__(self, terms: Sequence[Term], parameters: Sequence[Parameter]) -> None:
        self._parameters = parameters
        self._terms: list[Term] = []
        for term in terms:
            twin = next((t for t in self._terms if _same_values(t, term)), None)
            if twin is None:
                self._terms.append(Term(term.model, term.grid, term.matrix))
            else:
                twin.matrix = twin.matrix + term.matrix

    def __call__(self, points: Array) -> Array:
        """Return a row of counts, and the flux, for each row of parameter values."""
        values = [np.empty((len(points), term.matrix.shape[1])) for term in self._terms]
        calls = [(term.model.calc, term.model.pars, term.grid) for term in self._terms]
        # Written directly: the public setter enforces limits and changes what `reset` returns to.
        stores = [vars(parameter) for parameter in self._parameters]
        saved = [store["_val"] for store in stores]
        try:
            with np.errstate(all="ignore"):
                for row, point in enumerate(points):
                    for store, value in zip(stores, point, strict=True):
                        store["_val"] = value
                    for (calc, pars, grid), out in zip(calls, values, strict=True):
                        try:
                            out[row] = calc([par.val for par in pars], *grid)
                        except (ParameterErr, ValueError, ArithmeticError):
                            out[row] = np.nan
        finally:
            for store, value in zip(stores, saved, strict=True):
                store["_val"] = value
        folded = [term.matrix @ out.T for term, out in zip(self._terms, values, strict=True)]
        return sum(folded[1:], folded[0]).T


def _same_values(a: Term, b: Term) -> bool:
    return a.model is b.model and np.array_equal(a.grid, b.grid)


def folded_model(terms: Sequence[Term], parameters: Sequence[Parameter]) -> FoldedModel:
    """Return the black box, once it has given finite counts at the present values."""
    names = tuple(parameter.fullname for parameter in parameters)
    if len(set(names)) < len(names):
        raise BkgStatsError(
            f"Two free parameters are both named {max(names, key=names.count)}. Give each model "
            "component a name of its own."
        )
    rows = [[getattr(par, key) for par in parameters] for key in ("val", "min", "max")]
    values, lower, upper = np.array(rows, dtype=float)
    model = FoldedModel(names, values, lower, upper, Fold(terms, parameters))
    if not np.isfinite(model.at(values)).all():
        for term in terms:
            try:
                term.model(*term.grid)
            except (ParameterErr, ValueError, ArithmeticError) as error:
                raise BkgStatsError(
                    f"The model {term.model.name} fails at its present parameter values "
                    f"({error}). Correct them and try again."
                ) from error
        raise BkgStatsError(
            "The model is NaN or infinite at its present parameter values. Start from others."
        )
    return model


class TermBuilder:
    """Builds terms whose output is the bins of ``nregions`` regions, then the flux."""

    def __init__(self, items: Sequence[DatasetModels], nregions: int) -> None:
        self._items = items
        self._starts = np.cumsum([0, *(item.read.binning.nbins for item in items)]).tolist()
        self._nrows = nregions * self._starts[-1] + 1

    def _placed(self, rows: Any, first: int) -> sparse.csr_array:
        rows = sparse.csr_array(rows)
        before, after = first, self._nrows - first - rows.shape[0]
        pointers = np.r_[np.zeros(before, int), rows.indptr, np.full(after, rows.indptr[-1])]
        return sparse.csr_array((rows.data, rows.indices, pointers), (self._nrows, rows.shape[1]))

    def _term(
        self, k: int, region: int, model: Model, through: DataPHA | None, factor: Any = 1.0
    ) -> Term:
        """Send a model to one region of data set ``k``, through a response or as channel counts."""
        item = self._items[k]
        rows = item.read.binning.matrix()
        rows.data *= np.broadcast_to(factor, rows.shape[1])[rows.indices]
        grid: tuple[Array, ...] = (item.data.channel,)
        if through is not None and (response := response_matrix(through)) is not None:
            rows, grid = rows @ response[0], response[1]
        elif through is not None:
            model = through.get_full_response()(model)
        return Term(model, grid, self._placed(rows, region * self._starts[-1] + self._starts[k]))

    def source_terms(self) -> list[Term]:
        """Return the source's counts in each data set, and its flux."""
        terms = []
        for k, item in enumerate(self._items):
            if item.needs_response and item.pileup is None:
                terms.append(self._term(k, 0, item.source, item.data))
            else:
                terms.append(self._term(k, 0, item.folded_source(), None))
        item, band = self._items[0], flux_band(self._items[0])
        if band is None:
            first = terms[0]
            model, grid, weights = first.model, first.grid, first.matrix.sum(axis=0)
        else:
            model, (weights, grid) = item.source, flux_weights(item.data, band)
        return [*terms, Term(model, grid, self._placed(np.atleast_2d(weights), self._nrows - 1))]

    def background_terms(self, k: int) -> list[Term]:
        """Return the counts that the user's background model gives both regions."""
        item = self._items[k]
        models = item.background_models()
        if len({frozenset(map(id, free_parameters([model]))) for model in models.values()}) > 1:
            raise BkgStatsError(
                f"The backgrounds of data set {item.label} have different free parameters, but "
                "simulations sum them. Give them one model, or none for the automatic one."
            )
        if item.bkg_sources and item.pileup is not None:
            raise BkgStatsError(
                f"In data set {item.label} the background model is piled up with the source, so "
                "the two cannot be simulated apart. Delete it to use the automatic model."
            )
        terms = []
        for key, model in models.items():
            if item.bkg_sources and item.needs_response:
                model = item.bkg_sources[key]
                share = item.read.backgrounds[key].backscal_ratio / len(models)
                terms.append(self._term(k, 0, model, item.data, share))
                terms.append(self._term(k, 1, model, background_instrument(item.data, key)))
            else:
                terms.append(self._term(k, 0, model, None, item.channel_scale()))
                terms.append(self._term(k, 1, model, None))
        return terms


def flux_band(item: DatasetModels) -> tuple[float, float] | None:
    """Return the ends of the noticed band in keV, or None if the model has no energy flux."""
    edges = channel_energies(item.data)
    if edges is None or not item.needs_response:
        return None
    used = item.read.binning.channels
    return float(edges[0][used].min()), float(edges[1][used].max())
