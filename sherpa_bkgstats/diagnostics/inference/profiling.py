"""The profile likelihood of the observed counts along one parameter, or along the flux."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...compiled import Array
from ...errors import BkgStatsError
from ...fitting.decomposition.amplitudes import Amplitude
from ...fitting.model import FoldedModel
from ...likelihood.methods import METHODS, Method
from ..inputs import FLUX
from ..observed.fitter import BestFit, ObservedFitter

_ROOT_STEP = 0.45  # between the profile's points, in the root of delta statistic
# A frozen part has no flux once its shapes leave it this share, as a large column can.
_HIDDEN = 1e-6


def flux_amplitudes(fitter: ObservedFitter) -> list[int]:
    """Return the places of the free amplitudes that the flux depends on."""
    return np.flatnonzero(fitter.emulation(fitter.inputs.model).exact.in_flux).tolist()


class Target:
    """A parameter, or the flux, that can be held at any value.

    An amplitude is handled as its multiplier, so that nothing depends on whether the model takes
    that or its logarithm. Unless ``signed``, an amplitude or the flux is taken as not negative.
    """

    def __init__(self, fitter: ObservedFitter, name: str, signed: bool = False) -> None:
        self.inputs, self.fitter, self._signed = fitter.inputs, fitter, signed
        source, self.is_flux = self.inputs.model, name == FLUX
        self.amplitudes = fitter.emulation(source).exact.amplitudes
        # The parameters that are set when the target is held. A flux may rest on shapes alone.
        self.scaled = flux_amplitudes(fitter) if self.is_flux else [source.index(name)]
        if not (self.scaled or signed):
            raise BkgStatsError("A limit on the flux needs a free amplitude. Thaw one.")
        self.index = min(self.scaled, default=0)
        self.name = name if self.is_flux else source.names[self.index]
        self.is_amplitude = self.is_flux or self.index in self.amplitudes
        # Any other parameter, and the flux, is its own multiplier.
        self.link = (
            Amplitude(name) if self.is_flux else self.amplitudes.get(self.index, Amplitude(name))
        )
        self.own_limits = float(source.lower[self.index]), float(source.upper[self.index])
        if self.is_flux:
            negative = any(source.lower[j] < 0 and not self.amplitudes[j].base for j in self.scaled)
            self.own_limits = -np.inf if negative else 0.0, np.inf
        self.lower, self.upper = self.link.multiplier(np.array(self.own_limits)).tolist()
        if self.is_amplitude and not signed:
            self.lower = max(self.lower, 0.0)

    @cached_property
    def has_frozen_part(self) -> bool:
        """Whether it is a flux of which some has no free amplitude."""
        components = self.fitter.emulation(self.inputs.model).components
        terms = (term for own in components if not own.amplitude for term in own.terms)
        return self.is_flux and any(term.gives_flux for term in terms)

    def free(self, method: Method) -> FoldedModel:
        """Return a method's model, with an amplitude kept from going negative if it must not."""
        model, j = self.inputs.model_for(method), self.index
        if self.is_amplitude and not self._signed and self.amplitudes[j].base is None:
            return model.limited(j, max(model.lower[j], 0.0), model.upper[j])
        return model

    def held(self, method: Method, value: float, near: BestFit) -> FoldedModel:
        """Return a method's model with the target at ``value``, starting near a fit."""
        model, j = self.free(method).starting_at(near.values), self.index
        if not self.is_flux:
            return model.held(
                j, float(np.clip(self.link.value(value), model.lower[j], model.upper[j]))
            )
        if value == 0 == self.lower and self.has_frozen_part:
            value = _HIDDEN * self.one_count({})
        return replace(model, flux=value)

    def fit_held(self, method: Method, value: float, near: BestFit) -> BestFit:
        """Fit the observed counts with the target at ``value``."""
        return self.fitter.fit(method, self.held(method, value, near), near=near)

    def estimate(self, values: Array, flux: Array) -> Array:
        """Pick the target out of rows of fitted values."""
        return flux if self.is_flux else self.link.multiplier(values[:, self.index])

    def first_step(self, fit: BestFit) -> float:
        """Return about how far the target must move for the statistic to notice."""
        error = fit.flux_error if self.is_flux else fit.errors[self.name]
        if error > 0:
            return _ROOT_STEP * self.spread(
                fit.flux if self.is_flux else fit.values[self.name], error
            )
        if not self.is_amplitude:
            solver = self.fitter.solver(METHODS["fixed"], self.inputs.model)
            return 0.1 * solver.natural_scale(self.index, fit.values[self.name])
        return 0.1 * self.one_count(fit.values)

    def one_count(self, values: Mapping[str, float]) -> float:
        """Return the amplitude, or the flux, at which each component gives one count."""
        model = self.inputs.model.starting_at(values)
        faint = self.fitter.emulation(model).matching(model, np.zeros(model.nmeans))
        return abs(float(self.estimate(faint[None], model.at(faint)[-1:])[0]))

    def spread(self, value: float, error: float) -> float:
        """Return the error of the multiplier, given a parameter's value and error."""
        return error * (
            float(self.link.multiplier(value)) * np.log(self.link.base) if self.link.base else 1.0
        )


def walk_profile(
    target: Target, method: Method, fit: BestFit, start: float, end: float, depth: float
) -> list[tuple[float, BestFit]]:
    """Return values with their fits, from ``start`` until the profile is ``depth`` up."""
    points: list[tuple[float, BestFit]] = []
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
            points.append((trial, held))
            value, root, near = trial, root + rise, held
    return points
