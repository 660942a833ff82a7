"""The profile likelihood of the observed counts along one parameter, or along the flux."""

from dataclasses import replace

import numpy as np

from ...compiled import Array
from ...errors import BkgStatsError
from ...fitting.emulation.amplitudes import Amplitude
from ...fitting.model import FoldedModel
from ...likelihood.methods import METHODS, Method
from ..inputs import FLUX, FitInputs
from ..observed.fitter import BestFit, ObservedFitter

_ROOT_STEP = 0.45  # between the profile's points, in the root of delta statistic


class Target:
    """A parameter, or the flux, that can be held at any value.

    An amplitude is handled as its multiplier, so that nothing depends on whether the model takes
    that or its logarithm.
    """

    def __init__(self, inputs: FitInputs, name: str) -> None:
        self.inputs, self.fitter = inputs, ObservedFitter(inputs)
        source, self.is_flux = inputs.model, name == FLUX
        self.amplitudes = self.fitter.emulation(source).exact.amplitudes
        if self.is_flux and not self.amplitudes:
            raise BkgStatsError("A limit on the flux needs a free amplitude. Thaw one.")
        self.index = next(iter(self.amplitudes)) if self.is_flux else source.index(name)
        self.name = name if self.is_flux else source.names[self.index]
        self.is_amplitude = self.index in self.amplitudes
        # Any other parameter, and the flux, is its own multiplier.
        self.link = (
            Amplitude(name) if self.is_flux else self.amplitudes.get(self.index, Amplitude(name))
        )
        limits = self.link.multiplier(np.array([source.lower, source.upper])[:, self.index])
        self.lower, self.upper = map(float, (0.0, np.inf) if self.is_flux else limits)
        if self.is_amplitude:
            self.lower = max(self.lower, 0.0)

    def free(self, method: Method) -> FoldedModel:
        """Return a method's model, with an amplitude kept from going negative."""
        model, j = self.inputs.model_for(method), self.index
        if self.is_amplitude and self.amplitudes[j].base is None:
            return model.limited(j, max(model.lower[j], 0.0), model.upper[j])
        return model

    def held(self, method: Method, value: float, near: BestFit) -> FoldedModel:
        """Return a method's model with the target at ``value``, starting near a fit."""
        model, j = self.free(method).starting_at(near.values), self.index
        if not self.is_flux:
            return model.held(
                j, float(np.clip(self.link.value(value), model.lower[j], model.upper[j]))
            )
        return replace(model, flux=value)

    def fit_held(self, method: Method, value: float, near: BestFit) -> BestFit:
        """Fit the observed counts with the target at ``value``."""
        return self.fitter.fit(method, self.held(method, value, near), near=near)

    def estimate(self, values: Array, flux: Array) -> Array:
        """Pick the target out of rows of fitted values."""
        return flux if self.is_flux else self.link.multiplier(values[:, self.index])

    def first_step(self, fit: BestFit) -> float:
        """Return about how far the target must move for the statistic to notice."""
        model = self.inputs.model.starting_at(fit.values)
        error = fit.flux_error if self.is_flux else fit.errors[self.name]
        if error > 0:
            return _ROOT_STEP * self.spread(
                fit.flux if self.is_flux else fit.values[self.name], error
            )
        if not self.is_amplitude:
            solver = self.fitter.solver(METHODS["fixed"], model)
            return 0.1 * solver.natural_scale(self.index, fit.values[self.name])
        values = self.fitter.emulation(model).matching(model, np.zeros(model.nmeans))  # one count
        return 0.1 * abs(float(self.estimate(values[None], model.at(values)[-1:])[0]))

    def spread(self, value: float, error: float) -> float:
        """Return the error of the multiplier, given a parameter's value and error."""
        return error * (
            float(self.link.multiplier(value)) * np.log(self.link.base) if self.link.base else 1.0
        )


def walk_profile(
    target: Target, method: Method, fit: BestFit, start: float, end: float, depth: float
) -> list[tuple[float, float, bool]]:
    """Return value, statistic and convergence from ``start`` until the profile is ``depth`` up."""
    points: list[tuple[float, float, bool]] = []
    value, root, near = start, 0.0, fit
    step = float(np.copysign(target.first_step(fit), end - start))
    for _ in range(200):
        if value == end or root**2 >= depth:
            break
        trial = end if abs(step) >= abs(end - value) else value + step
        held = target.fit_held(method, trial, near)
        rise = np.sqrt(max(held.statistic - fit.statistic, 0.0)) - root
        step = (trial - value) * float(np.clip(_ROOT_STEP / max(rise, 1e-3), 0.1, 2.5))
        if rise < 3 * _ROOT_STEP or abs(step) < 1e-9 * abs(trial):
            points.append((trial, held.statistic, held.converged))
            value, root, near = trial, root + rise, held
    return points
