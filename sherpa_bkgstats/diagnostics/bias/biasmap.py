"""Bias around the loaded spectrum: with a fainter or brighter source, and background."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...background.automatic import joined_coefficients
from ...compiled import Array
from ...errors import BkgStatsError
from ...likelihood.methods import Method
from ...presentation import Result
from ..inputs import FLUX, FitInputs
from ..observed.comparison import ObservedFitter
from ..observed.truth import Truth, choose_truth, drawable
from ..replicates.draws import Sampler
from ..replicates.refitting import unconverged_notes
from ..replicates.running import Run
from .simulation import measure_methods


@dataclass(frozen=True, eq=False, repr=False)
class BiasMap(Result):
    """The bias of one parameter on a grid of source strengths and background levels.

    Attributes
    ----------
    source_factors, background_factors
        The grid, in units of the loaded spectrum's own levels.
    sigma, error
        The median bias in units of the scatter, and its Monte Carlo error, as
        ``sigma[method][background step, source step]``.
    """

    parameter: str
    source_factors: Array
    background_factors: Array
    sigma: dict[str, Array]
    error: dict[str, Array]
    nsim: int
    seed: int
    notes: tuple[str, ...]


def _factors(name: str, values: ArrayLike) -> Array:
    factors = np.unique(np.asarray(values, dtype=float))
    if not 0 < factors.size <= 50 or not ((factors > 0) & (factors < np.inf)).all():
        raise BkgStatsError(f"{name} must hold 1 to 50 positive factors.")
    return factors


def _cell(
    inputs: FitInputs, truth: Truth, source: float, background: float, seed: int
) -> tuple[FitInputs, Truth]:
    """Return the inputs with both levels scaled; its automatic backgrounds suit the new counts."""
    spectrum, model, nbins = inputs.spectrum, inputs.model, inputs.spectrum.nbins
    level = background * truth.mean[nbins:]
    own = model.at(np.array([truth.values[name] for name in model.names]))[:nbins]
    mean = drawable(spectrum, source * own + spectrum.scale * level, level)
    variance = np.where(spectrum.net, 1.0, background) * spectrum.variance
    counts = Sampler(mean, variance, seed, stream=1).replicate(0)
    drawn = replace(spectrum, source=counts[:nbins], background=counts[nbins:], variance=variance)
    cell = FitInputs(drawn, model.scaled(source), inputs.provenance, inputs.options)
    splines = [] if drawn.gaussian.any() else cell.automatic.splines
    return cell, Truth(truth.values, joined_coefficients(splines), mean, source * truth.flux)


def map_bias(
    inputs: FitInputs,
    methods: Sequence[Method],
    run: Run,
    parameter: str,
    source_factors: ArrayLike,
    background_factors: ArrayLike,
    values: Mapping[str, float] | None,
) -> BiasMap:
    """Simulate a grid of source strengths and background levels."""
    name = FLUX if parameter == FLUX else inputs.model.names[inputs.model.index(parameter)]
    sources = _factors("source_factors", source_factors)
    backgrounds = _factors("background_factors", background_factors)
    truth, _, notes = choose_truth(ObservedFitter(inputs), values)
    if inputs.user_modelled:
        notes.append("In the map, the joint method fits the automatic background, not your own.")
    sigma = {method.name: np.empty((backgrounds.size, sources.size)) for method in methods}
    error = {method: np.empty_like(cells) for method, cells in sigma.items()}
    failed = 0
    for row, column in np.ndindex(backgrounds.size, sources.size):
        cell = _cell(inputs, truth, float(sources[column]), float(backgrounds[row]), run.seed)
        for method, result in measure_methods(*cell, methods, run)[0].items():
            sigma[method][row, column] = result.bias[name].sigma
            error[method][row, column] = result.bias[name].sigma_error
            failed += result.failed
    notes += unconverged_notes(failed, run.nsim * len(methods) * sources.size * backgrounds.size)
    return BiasMap(name, sources, backgrounds, sigma, error, run.nsim, run.seed, tuple(notes))
