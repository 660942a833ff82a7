"""How far the profile may rise at a value before that value is rejected, by simulation."""

from collections.abc import Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import BkgStatsError
from ...likelihood.methods import Method
from ..bias.verdicts import MAX_FAILED
from ..inputs import FitInputs
from ..observed.fitter import BestFit
from ..observed.truth import fitted_truth, reference_method
from ..replicates.refitting import Arm, count_unconverged, refit_replicates, unconverged_notes
from ..replicates.running import Run
from .curves import Curve, Point
from .profiling import Target
from .stratified import StratifiedSampler, two_sided_sigma

# A replicate whose held fit fails counts as having risen this far.
_FAILED_RISE = 1e4


class Threshold(NamedTuple):
    """A height of the profile, which is the root of its rise, and its Monte Carlo error."""

    height: float
    error: float


class Calibrator:
    """Simulates thresholds for one spectrum. ``smooth`` is its fit by the reference method."""

    def __init__(
        self, inputs: FitInputs, method: Method, smooth: BestFit, confidence: float, run: Run
    ) -> None:
        self._inputs, self._method, self._smooth = inputs, method, smooth
        self.confidence, self._run = confidence, replace(run, progress=False)
        self._known: dict[Hashable, Threshold] = {}
        self._nfailed = self._nfitted = 0
        self._notes: list[str] = []
        self.routes: dict[str, None] = {}

    @property
    def notes(self) -> list[str]:
        """What the user must know of the simulations so far."""
        many = self._nfailed > MAX_FAILED * self._nfitted
        return self._notes + unconverged_notes(self._nfailed * many, self._nfitted)

    def threshold(self, curve: Curve, point: Point) -> Threshold:
        """Return the height that the confidence's share of replicates of a point stay under."""
        target = curve.target
        # At zero, an amplitude and all fluxes that it alone feeds are one hypothesis.
        vanished = target.is_amplitude and point.value == 0 and not target.has_frozen_part
        key = tuple(target.scaled) if vanished else (target, point.value)
        if key not in self._known:
            self._known[key] = self._simulate(target, point, self._smooth_at(curve, point))
        return self._known[key]

    def _smooth_at(self, curve: Curve, point: Point) -> BestFit:
        """Return the reference method's fit with the quantity held at a point's value."""
        reference, smooth = reference_method(self._inputs), self._smooth
        if self._method == reference:
            return point.fit
        hint = replace(smooth, values=smooth.values | point.fit.values).point
        return Curve(curve.target, reference, smooth, curve.care).at(point.value, [hint]).fit

    def _assumed(self, target: Target, reason: str) -> Threshold:
        """Return the threshold of chi-squared, with a warning."""
        self._notes.append(
            f"An end of the interval of {target.name} rests on chi-squared. It cannot be "
            f"simulated, since there {reason}."
        )
        return Threshold(two_sided_sigma(self.confidence), 0.0)

    def _simulate(self, target: Target, point: Point, held: BestFit) -> Threshold:
        inputs, method, run = self._inputs, self._method, self._run
        try:
            truth = fitted_truth(target.inputs, held)
        except BkgStatsError:
            return self._assumed(
                target,
                "the model predicts negative counts. Limit its parameters to keep it positive",
            )
        direction = self._smooth.fitted - held.fitted
        sampler = StratifiedSampler(
            inputs.spectrum, truth.mean, run.seed, direction, self.confidence, run.nsim
        )
        free = inputs.model_for(method).starting_at(truth.values)
        reselect = method.background == "blocks"
        arm = Arm(method, free, truth.coefficients, reselect=reselect)
        arms: dict[Hashable, Arm] = {
            "free": replace(arm, measure=sampler.score),
            "held": replace(arm, model=target.held(method, point.value, held)),
        }
        refits, route = refit_replicates(
            arms, inputs.automatic, sampler, replace(run, nsim=sampler.nsim)
        )
        if target.is_flux and "one piece" in route:
            return self._assumed(target, "the model is not proportional to its amplitudes")
        self.routes |= dict.fromkeys(route.split(" and "))
        self._notes += [note for own in refits.values() for note in own.notes]
        self._nfailed += count_unconverged(refits.values())
        self._nfitted += sampler.nsim
        with np.errstate(invalid="ignore"):
            rises = refits["held"].statistic - refits["free"].statistic
        heights = np.sqrt(np.clip(np.nan_to_num(rises, nan=np.inf), 0, _FAILED_RISE))
        return Threshold(*sampler.quantile(heights, refits["free"].measured))
