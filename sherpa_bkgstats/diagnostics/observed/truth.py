"""What simulations take as true: a smooth fit of both regions, never the raw counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...background.automatic import choose_backgrounds
from ...background.spline import fit_spline
from ...compiled import Array
from ...errors import BkgStatsError, NotDetectedError
from ...likelihood.methods import METHODS, Method
from ...likelihood.spectrum import Spectrum
from ..inputs import FitInputs
from .fitter import BestFit, ObservedFitter

# By how much a source must lower the statistic: about two and three sigma.
DETECTED, CLEARLY_DETECTED = 4.0, 9.0


@dataclass(frozen=True, eq=False)
class Truth:
    """Parameter values, and the expected counts of both regions that go with them."""

    values: dict[str, float]
    coefficients: Array
    mean: Array
    flux: float


def reference_method(inputs: FitInputs) -> Method:
    """Return the method whose fit is the truth.

    That is joint for Poisson backgrounds, pgstat for Gaussian ones, and fixed where all are exact.
    """
    spectrum = inputs.spectrum
    spectrum.require(METHODS["fixed"])
    if not spectrum.gaussian.any():
        return METHODS["joint"]
    # Beside other data sets, pgstat holds an exact background fixed.
    return METHODS["fixed" if (spectrum.variance[spectrum.scale > 0] == 0).all() else "pgstat"]


def drawable(spectrum: Spectrum, source_region: Array, background: Array) -> Array:
    """Return the means of both regions, none of them negative where counts are Poisson."""
    return np.r_[np.where(spectrum.net, source_region, np.maximum(source_region, 0.0)), background]


def fitted_truth(inputs: FitInputs, fit: BestFit) -> Truth:
    """Return the truth that a fit by the reference method gives."""
    spectrum = inputs.spectrum
    truth = Truth(fit.values, fit.coefficients, fit.fitted, fit.flux)
    if spectrum.scale_error:
        truth = replace(truth, mean=_at_stated_scale(inputs, fit))
    if not spectrum.gaussian.any():
        return _checked(truth, spectrum)
    # A profiled background follows the source region's noise. The estimate itself does not.
    background = spectrum.background.copy()
    gaussian = frozenset(spectrum.dataset[spectrum.gaussian].tolist())
    for spline in choose_backgrounds(spectrum, inputs.options.flexibility, gaussian):
        background[spline.bins] = spline.fit.mean
    return _on_background(inputs, truth, background)


def _at_stated_scale(inputs: FitInputs, fit: BestFit) -> Array:
    """Return a fit's means without its change of the scales, which replicates draw anew."""
    spectrum, model = inputs.spectrum, inputs.model_for(reference_method(inputs))
    if not set(model.names) <= set(fit.values):
        model = model.without_source()
    modelled = model.at(np.array([fit.values[name] for name in model.names]))[: spectrum.nbins]
    own = np.isin(spectrum.dataset, list(inputs.user_modelled)) & (model.nmeans > spectrum.nbins)
    background = fit.fitted[spectrum.nbins :]
    return np.r_[modelled + spectrum.scale * background * ~own, background]


def _on_background(inputs: FitInputs, truth: Truth, background: Array) -> Truth:
    nbins = inputs.spectrum.nbins
    source_region = truth.mean[:nbins] + inputs.spectrum.scale * (background - truth.mean[nbins:])
    return replace(truth, mean=drawable(inputs.spectrum, source_region, background))


def _checked(truth: Truth, spectrum: Spectrum) -> Truth:
    source_region, background = truth.mean.reshape(2, -1)
    if not (source_region > np.where(spectrum.net, -np.inf, -0.01)).all():
        raise BkgStatsError(
            "The true model predicts negative or undefined counts, which cannot be simulated. "
            "Limit its parameters so that it stays positive."
        )
    return replace(truth, mean=drawable(spectrum, source_region, background))


def with_values(inputs: FitInputs, truth: Truth, values: Mapping[str, float]) -> Truth:
    """Return the truth with other values for some parameters."""
    if not isinstance(values, Mapping):
        raise BkgStatsError('truth must map parameter names to values, as {"pl.ampl": 1e-5} does.')
    if not values:
        return truth
    model = inputs.model_for(reference_method(inputs))
    old = np.array([truth.values[name] for name in model.names])
    new = old.copy()
    for name, value in values.items():
        j = model.index(name)
        if not isinstance(value, int | float | np.number) or not (
            model.lower[j] <= value <= model.upper[j]
        ):
            raise BkgStatsError(
                f"The truth of {name} must be a number within its limits, {model.lower[j]:g} to "
                f"{model.upper[j]:g}, not {value!r}."
            )
        new[j] = value
    before, after = model.at(old), model.at(new)
    mean = truth.mean.copy()
    mean[: after.size - 1] += after[:-1] - before[:-1]
    changed = Truth(
        dict(zip(model.names, new.tolist(), strict=True)),
        truth.coefficients,
        mean,
        float(after[-1]),
    )
    return _checked(changed, inputs.spectrum)


def with_background(inputs: FitInputs, truth: Truth, background: ArrayLike) -> Truth:
    """Return the truth with other expected counts in the background region."""
    spectrum, expected = inputs.spectrum, np.asarray(background, dtype=float)
    if expected.shape != (spectrum.nbins,) or not ((expected >= 0) & (expected < np.inf)).all():
        raise BkgStatsError(
            f"background must hold the background region's expected counts in each of the "
            f"{spectrum.nbins} fitted bins, none of them negative."
        )
    expected = expected * (spectrum.scale > 0)
    if truth.coefficients.size:
        starts = [
            fit_spline(s.fit.shape, expected[s.bins], s.fit.area, spectrum.position[s.bins])
            for s in inputs.automatic.splines
        ]
        truth = replace(truth, coefficients=np.concatenate([s.coefficients for s in starts]))
    return _on_background(inputs, truth, expected)


def _exact_background_notes(spectrum: Spectrum) -> list[str]:
    return [
        f"The background of data set {spectrum.labels[dataset]} has no errors, so it is simulated "
        "as exact. If it is a measurement, load it with use_errors=True."
        for dataset, bins in spectrum.backgrounds()
        if (spectrum.variance[bins] == 0).all()
    ]


def choose_truth(
    fitter: ObservedFitter, values: Mapping[str, float] | None, background: ArrayLike | None = None
) -> tuple[Truth, BestFit, list[str]]:
    """Return the truth to simulate, the fit that it came from, and what the user must know."""
    inputs = fitter.inputs
    method = reference_method(inputs)
    fit = fitter.fit(method, errors=True)
    truth, notes = fitted_truth(inputs, fit), fitter.notes([method])
    notes += _exact_background_notes(inputs.spectrum)
    if not fit.converged:
        notes.append(f"The {method.name} fit that is taken as the truth did not converge.")
    given = {} if values is None else values
    truth = with_values(inputs, truth, given)
    named = {inputs.model_for(method).index(name) for name in given}
    unnamed = {
        name: float(inputs.model.values[j])
        for j, name in enumerate(inputs.model.names)
        if j not in named
    }
    gain = _detection(fitter, method, fit) if unnamed else np.inf
    if gain < DETECTED and not given:
        wanted = ", ".join(f'"{name}": ...' for name in unnamed)
        raise NotDetectedError(
            f"The source is not detected: no positive source lowers the {method.name} statistic by "
            f"{DETECTED:g}, so a bias relative to its fit means nothing. Give the source to "
            f"simulate as truth={{{wanted}}}, or use upper_limit."
        )
    if gain < DETECTED:
        truth = with_values(inputs, truth, unnamed)
        notes.append(
            f"The source is not detected, so the truth of {', '.join(unnamed)} is the model's "
            "present value and not a fitted one."
        )
    elif gain < CLEARLY_DETECTED:
        notes.append(
            f"The source is not detected clearly (it lowers the statistic by {gain:.1f}), so its "
            "fit is a poor guide to the truth. Check other values with truth=."
        )
    if not truth.flux > 0:
        notes.append("The flux of the truth is not positive, so a bias relative to it is void.")
    if background is not None:
        truth = with_background(inputs, truth, background)
    return truth, fit, notes


def _detection(fitter: ObservedFitter, method: Method, fit: BestFit) -> float:
    """Return how far a positive source lowers the statistic; infinity where that is plainly far."""
    if not fit.flux > 0:
        return 0.0
    if fit.flux > 6 * fit.flux_error:
        return np.inf
    return fitter.fit(method, fitter.inputs.background_only(method)).statistic - fit.statistic
