"""The profile likelihood of the observed counts along one parameter, or along the flux."""

from dataclasses import replace

import numpy as np

from ...compiled import Array
from ...errors import BkgStatsError
from ...fitting.linearity import vary
from ...fitting.model import FoldedModel
from ...likelihood.methods import Method
from ..inputs import FLUX, FitInputs
from ..observed.comparison import BestFit, ObservedFitter

_ROOT_STEP = 0.45  # between the profile's points, in the root of delta statistic


class Target:
    """A parameter, or the flux, that can be held at any value."""

    def __init__(self, inputs: FitInputs, name: str) -> None:
        self.inputs, self.fitter = inputs, ObservedFitter(inputs)
        source = inputs.model
        self.probes, self.is_flux = self.fitter.expansion(source).probes, name == FLUX
        if self.is_flux and not self.probes:
            raise BkgStatsError("A limit on the flux needs a free amplitude. Thaw one.")
        # The flux is held through the amplitude that matters most, which was found first.
        self.index = next(iter(self.probes)) if self.is_flux else source.index(name)
        self.name = name if self.is_flux else source.names[self.index]
        self.lower, self.upper = float(source.lower[self.index]), float(source.upper[self.index])
        self.is_amplitude = self.index in self.probes
        if self.is_flux:
            self.lower, self.upper = 0.0, np.inf
        elif self.is_amplitude:
            self.lower = max(self.lower, 0.0)

    def free(self, method: Method) -> FoldedModel:
        """Return a method's model, with an amplitude kept from going negative."""
        model = self.inputs.model_for(method)
        lower = model.lower.copy()
        if self.is_amplitude:
            lower[self.index] = max(lower[self.index], 0.0)
        return replace(model, lower=lower).starting_at({})

    def held(self, method: Method, value: float, near: BestFit) -> FoldedModel:
        """Return a method's model with the target at ``value``, starting near a fit."""
        model, j = self.free(method).starting_at(near.values), self.index
        if not self.is_flux:
            return model.held(j, value)

        def fold(points: Array) -> Array:
            none, some = (model.fold(np.insert(points, j, a, axis=1)) for a in (0, self.probes[j]))
            with np.errstate(divide="ignore", invalid="ignore"):
                return none + (some - none) * (value - none[:, -1:]) / (some - none)[:, -1:]

        return model.without(j, fold)

    def estimate(self, values: Array, flux: Array) -> Array:
        """Pick the target out of rows of fitted values."""
        return flux if self.is_flux else values[:, self.index]

    def first_step(self, fit: BestFit) -> float:
        """Return about how far the target must move for the statistic to notice."""
        error = fit.flux_error if self.is_flux else fit.errors[self.name]
        if error > 0:
            return _ROOT_STEP * error
        model = self.inputs.model
        if not self.is_amplitude:
            return 0.1 * float(self.fitter.evaluator(model).structure.scale[self.index])
        none, some = vary(model, model.values, self.index, np.array([0, self.probes[self.index]]))
        size = (some - none)[-1] if self.is_flux else self.probes[self.index]
        return 0.1 * float(abs(size) / np.abs(some - none)[:-1].sum())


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
        held = target.fitter.fit(method, target.held(method, trial, near))
        rise = np.sqrt(max(held.statistic - fit.statistic, 0.0)) - root
        step = (trial - value) * float(np.clip(_ROOT_STEP / max(rise, 1e-3), 0.1, 2.5))
        if rise < 3 * _ROOT_STEP or abs(step) < 1e-9 * abs(trial):
            points.append((trial, held.statistic, held.converged))
            value, root, near = trial, root + rise, held
    return points
