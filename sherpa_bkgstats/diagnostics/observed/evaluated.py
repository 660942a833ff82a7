"""A method's model at given parameter values, with all that goodness tests need of it."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...background.automatic import PASSING_PVALUE
from ...compiled import Array
from ...fitting.local import Fits
from ...likelihood.methods import Method
from ...likelihood.moments import conditional_moments, normal_pvalue
from ...likelihood.poisson import poisson_deviance
from ..replicates.draws import Sampler
from ..replicates.refitting import Arm, Refits, refit_replicates
from ..replicates.running import Run
from .comparison import BestFit, ObservedFitter
from .truth import fitted_truth, reference_method

_POOR_SOURCE = 1e-3


@dataclass(frozen=True)
class Share:
    """One region's part of a joint ``statistic``, with its ``mean``, ``variance``, ``pvalue``."""

    statistic: float
    mean: float
    variance: float
    pvalue: float


class EvaluatedModel:
    """A method's model at some parameter values, with what the tests need of it."""

    def __init__(
        self, fitter: ObservedFitter, method: Method, values: Array, coefficients: Array
    ) -> None:
        self.fitter, self.method, self.spectrum = fitter, method, fitter.inputs.spectrum
        model = fitter.inputs.model_for(method)
        self.evaluator, self.expansion = fitter.evaluator(model), fitter.expansion(model)
        self.solver = fitter.inputs.automatic.solver(method, self.evaluator)
        self.values = values
        self._simulated: dict[Run, Refits] = {}
        self.point = np.r_[self.expansion.to_solver(values), coefficients]
        state = self.solver.run(self.spectrum.counts[None], self.point, max_evaluations=1)
        self.statistic, self.fitted = float(state.value[0]), state.fitted[0]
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

    def nearest_minimum(self) -> Fits:
        """Return the fit that starts here, with no search."""
        return self.solver.fit(self.spectrum.counts[None], self.point)

    @property
    def npoints(self) -> int:
        """The number of data points, as Sherpa counts them."""
        return int(self.used.sum()) if self.method.has_model else self.spectrum.nbins

    @cached_property
    def jacobian(self) -> Array:
        """A row of d mean / d parameter for each parameter that is not at a limit."""
        nbins, first = self.spectrum.nbins, self.values.size
        jacobian = np.zeros((self.point.size, 2 * nbins))
        own = self.solver.jacobian(self.spectrum.counts, self.point)
        jacobian[:first, : own.shape[1]] = own
        level = self.solver.objective.basis * self.mean[nbins:]
        jacobian[first:] = np.c_[level * self.spectrum.scale, level]
        return jacobian[self.solver.room(self.point) > 1e-9 * self.solver.rules.scale]

    def share(self, region: int) -> Share:
        """Return the conditional test of one region: 0 for the source, 1 for the background."""
        bins = slice(region * self.spectrum.nbins, (region + 1) * self.spectrum.nbins)
        statistic = float(poisson_deviance(self.spectrum.counts[bins], self.fitted[bins]).sum())
        moments = conditional_moments(self.mean, self.jacobian, bins)
        return Share(statistic, *moments, normal_pvalue(statistic, *moments))

    def simulate(self, run: Run) -> Refits:
        """Redraw both regions from the smooth fit of both, and refit by the method."""
        if run not in self._simulated:
            inputs = self.fitter.inputs
            truth = fitted_truth(inputs, self.fitter.fit(reference_method(inputs)))
            model = inputs.model_for(self.method).starting_at(truth.values)
            sampler = Sampler(truth.mean, self.spectrum.variance, run.seed)
            arms: dict[Hashable, Arm] = {0: Arm(self.method, model, truth.coefficients)}
            self._simulated[run] = refit_replicates(arms, inputs.automatic, sampler, run)[0][0]
        return self._simulated[run]


def judge_truth(fit: EvaluatedModel) -> tuple[float, list[str]]:
    """Test a joint fit that is to be simulated.

    Return the p-value of its worst background model, and a note on each model that fails.
    """
    inputs, notes = fit.fitter.inputs, []
    pvalues = [spline.pvalue for spline in inputs.automatic.splines]
    if inputs.user_modelled:
        pvalues.append(fit.share(1).pvalue)
        if pvalues[-1] <= PASSING_PVALUE:
            notes.append(
                f"Your background model does not fit its region (p = {pvalues[-1]:.2g}), so "
                "simulations of it may mislead. Improve it, or delete it for the automatic one."
            )
    if (source := fit.share(0).pvalue) < _POOR_SOURCE:
        notes.append(
            f"The model does not fit the source region (p = {source:.2g}). The simulated figures "
            "hold for spectra that do follow it. Improve the source model."
        )
    return min(pvalues), notes
