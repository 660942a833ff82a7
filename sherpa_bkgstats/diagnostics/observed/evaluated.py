"""A method's model at given parameter values, with all that goodness tests need of it."""

from functools import cached_property

import numpy as np

from ...compiled import Array
from ...fitting.solver.batch import Minima
from ...likelihood.methods import Method
from .fitter import BestFit, ObservedFitter


class EvaluatedModel:
    """A method's model at some parameter values, with what the tests need of it."""

    def __init__(
        self, fitter: ObservedFitter, method: Method, values: Array, coefficients: Array
    ) -> None:
        self.fitter, self.method, self.spectrum = fitter, method, fitter.inputs.spectrum
        self.model, self.values = fitter.inputs.model_for(method), values
        self.solver = fitter.solver(method, self.model)
        self.point = np.r_[values, coefficients]
        self.statistic, self.fitted, self._slopes = self.solver.evaluate(
            self.spectrum.counts, self.point, jacobian=True
        )
        nbins = self.spectrum.nbins
        self.used = np.r_[np.ones(nbins, bool), (self.spectrum.scale > 0) & method.fits_background]
        self.mean = np.maximum(self.fitted, 0.0) * self.used

    @classmethod
    def at(cls, fitter: ObservedFitter, method: Method, fit: BestFit) -> "EvaluatedModel":
        """Return the model at a best fit."""
        return cls(fitter, method, np.array(list(fit.values.values())), fit.coefficients)

    @classmethod
    def present(cls, fitter: ObservedFitter, method: Method) -> "EvaluatedModel":
        """Return the model at the values that the user's parameters have now."""
        inputs = fitter.inputs
        coefficients = np.empty(0) if inputs.coefficients is None else inputs.coefficients
        return cls(fitter, method, inputs.model_for(method).values, coefficients)

    def nearest_minimum(self) -> Minima:
        """Return the fit that starts here, with no search."""
        return self.solver.searching(None).fit(self.spectrum.counts, self.point)

    @property
    def npoints(self) -> int:
        """The number of data points, as Sherpa counts them."""
        return int(self.used.sum()) if self.method.has_model else self.spectrum.nbins

    @cached_property
    def jacobian(self) -> Array:
        """A row of d mean / d parameter for each parameter that is not at a limit."""
        level = self.solver.objective.basis * self.mean[self.spectrum.nbins :]
        jacobian = np.vstack([self._slopes, np.c_[level * self.spectrum.scale, level]])
        return jacobian[~self.solver.at_limit(self.point)]
