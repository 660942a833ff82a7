"""The observed counts fitted by each method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...compiled import Array
from ...fitting.components import Expansion
from ...fitting.covariance import fit_errors
from ...fitting.evaluator import Evaluator
from ...fitting.linearity import awakened
from ...fitting.model import FoldedModel
from ...fitting.observed import fit_observed
from ...likelihood.methods import Method
from ...likelihood.poisson import SMALLEST_MEAN
from ...likelihood.spectrum import Spectrum
from ..inputs import FitInputs, Provenance
from ..results import ByMethod


@dataclass(frozen=True, eq=False)
class BestFit:
    """One method's fit of the observed counts.

    Attributes
    ----------
    values, errors
        By parameter name. Errors are one sigma, from the statistic's curvature; NaN for a
        parameter that is at a limit or unconstrained.
    statistic, converged
        The minimum statistic, and whether the fit reached it.
    flux, flux_error
        The energy flux of the source in the noticed band.
    fitted
        The fitted counts in each bin: the source region, then the background region.
    coefficients
        Those of the automatic splines.
    """

    values: dict[str, float]
    errors: dict[str, float]
    statistic: float
    converged: bool
    flux: float
    flux_error: float
    fitted: Array
    coefficients: Array


class ObservedFitter:
    """Fits the observed counts, and keeps what it learns of each model."""

    def __init__(self, inputs: FitInputs) -> None:
        self.inputs = inputs
        self._evaluators: dict[FoldedModel, Evaluator] = {}

    def evaluator(self, model: FoldedModel) -> Evaluator:
        """Return the exact evaluator of a model."""
        if model not in self._evaluators:
            counts = np.abs(self.inputs.spectrum.counts)
            size = counts[: model.at(model.values).size - 1].sum()
            self._evaluators[model] = Evaluator.of(Expansion(awakened(model), size))
        return self._evaluators[model]

    def expansion(self, model: FoldedModel) -> Expansion:
        """Return a model's split into components."""
        return self.evaluator(model).true_model()

    def fit(
        self,
        method: Method,
        model: FoldedModel | None = None,
        errors: bool = False,
        searched: Sequence[int] = (),
    ) -> BestFit:
        """Fit by a method; by default the user's own model."""
        inputs, spectrum = self.inputs, self.inputs.spectrum
        model = inputs.model_for(method) if model is None else model
        evaluator = self.evaluator(model)
        has_background = evaluator.nmeans > spectrum.nbins
        own = np.isin(spectrum.dataset, list(inputs.user_modelled)) & has_background
        net = spectrum.source - spectrum.scale * spectrum.background * ~own
        target = np.r_[net, spectrum.background * own][: evaluator.nmeans]
        solver, fits = fit_observed(
            evaluator,
            partial(inputs.automatic.solver, method),
            spectrum.counts,
            target,
            searched,
        )
        values = solver.values(fits)[0]
        if not _is_faithful(evaluator, model, values):
            self._evaluators[model] = Evaluator.of(Expansion(model, spectrum.source.sum(), False))
            return self.fit(method, model, errors)
        sigmas = np.full(values.size + 1, np.nan)
        if errors:
            sigmas = fit_errors(solver, spectrum.counts, fits.points[0])
        return BestFit(
            dict(zip(model.names, values.tolist(), strict=True)),
            dict(zip(model.names, sigmas[:-1].tolist(), strict=True)),
            float(fits.statistic[0]),
            bool(fits.converged[0]),
            float(fits.extras[0, 0]),
            float(sigmas[-1]),
            fits.fitted[0],
            fits.points[0, values.size :],
        )


def _is_faithful(evaluator: Evaluator, model: FoldedModel, values: Array) -> bool:
    """Tell whether the split into components, found at the start, still holds at the end."""
    if not evaluator.true_model().probes:
        return True
    return evaluator.agrees(model, values, np.zeros(evaluator.nmeans))


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ByMethod[BestFit]):
    """A `.BestFit` of the observed counts by each method: ``c["wstat"].values["pl.gamma"]``.

    Its ``provenance`` is a `.Provenance`.
    """

    fits: dict[str, BestFit]
    parameters: tuple[str, ...]  # those of the source
    spectrum: Spectrum
    provenance: Provenance
    notes: tuple[str, ...]

    def _by_method(self) -> dict[str, BestFit]:
        return self.fits


def ruled_out_notes(spectrum: Spectrum, fit: BestFit, what: str) -> list[str]:
    """Point out counts that a fit rules out, as it can where a fixed background is empty."""
    bins = int(((spectrum.source > 0) & (fit.fitted[: spectrum.nbins] <= SMALLEST_MEAN)).sum())
    note = (
        f"{bins} bins have counts where the {what} allows none. Each adds an arbitrary 100 or more "
        'to its statistic, so results that rest on it are unreliable. Use the "joint" method, with '
        "a background that reaches those bins."
    )
    return [note] if bins else []


def compare_methods(
    fitter: ObservedFitter, methods: Sequence[Method], known: Mapping[Method, BestFit] | None = None
) -> Comparison:
    """Fit by each method, but for those whose fit is ``known``."""
    inputs, known = fitter.inputs, known or {}
    fits = {m.name: known[m] if m in known else fitter.fit(m, errors=True) for m in methods}
    notes = inputs.method_notes(methods)
    for name, fit in fits.items():
        notes += ruled_out_notes(inputs.spectrum, fit, f"{name} fit")
        if not fit.converged:
            notes.append(
                f"The {name} fit of the data did not converge. Start nearer, or freeze a parameter."
            )
    return Comparison(fits, inputs.model.names, inputs.spectrum, inputs.provenance, tuple(notes))
