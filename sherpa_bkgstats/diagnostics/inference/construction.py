"""The fit of a spectrum with the profiles of all its quantities, from which intervals are built."""

from collections.abc import Callable, Iterable

import numpy as np

from ...fitting.solver.solver import AGREEMENT
from ...likelihood.methods import Method
from ..inputs import FLUX, FitInputs
from ..observed.fitter import ObservedFitter
from ..observed.truth import reference_method
from ..replicates.running import Run
from .curves import EXACT, QUICK, Curve, Point
from .inversion import LOOK_ELSEWHERE, End, end_at_zero, find_end, hidden_end
from .profiling import Target, flux_amplitudes
from .stratified import two_sided_sigma
from .thresholds import Calibrator

# A profile that finds a lower minimum makes the fit or an interval start again, but only so often.
_MAX_REFITS = 3


class Construction:
    """A spectrum's ``fit`` by a method, its ``smooth`` fit by the reference method, and ``curves``.

    ``fitters`` has one for each quantity. A flux has a curve only if a free parameter changes it.
    """

    def __init__(self, inputs: FitInputs, method: Method, confidence: float, run: Run) -> None:
        self.fitter, self._method = ObservedFitter(inputs), method
        self.fit = self.fitter.fit(method)
        self.fitters = dict.fromkeys([*inputs.model.names, FLUX], self.fitter)
        for name in inputs.fluxes:
            self.fitters[name] = ObservedFitter(inputs.with_flux(name))
            if not flux_amplitudes(self.fitter):  # A fit tells whether its own amplitudes are real.
                self.fitters[name].fit(method, near=self.fit)
        targets = {
            name: Target(own, FLUX if name in inputs.fluxes else name, signed=True)
            for name, own in self.fitters.items()
            if name in inputs.model.names or own.inputs.model.flux_varies
        }
        self._targets = {
            name: target
            for name, target in targets.items()
            if not target.is_flux or target.one_count({}) or target.one_count(self.fit.values)
        }
        self._height = two_sided_sigma(confidence) + LOOK_ELSEWHERE
        self._care = EXACT if run.route == "exact" else QUICK
        self._survey()
        for _ in range(_MAX_REFITS):
            lowest = min(self._low_points(), key=lambda point: point.rise, default=None)
            if lowest is None or lowest.rise > -AGREEMENT:
                break
            again = self.fitter.fit(method, near=lowest.fit)
            if again.statistic > self.fit.statistic - AGREEMENT:
                break
            self.fit = again
            self._survey()
        reference = reference_method(inputs)
        self.smooth = self.fit if method == reference else self.fitter.fit(reference)
        self.calibrator = Calibrator(inputs, method, self.smooth, confidence, run)

    def _low_points(self) -> list[Point]:
        points = (point for curve in self.curves.values() for point in curve.points.values())
        return [point for point in points if point.height < self._height]

    def _curve(self, name: str, care: int) -> Curve:
        curve = Curve(self._targets[name], self._method, self.fit, care)
        curve.survey(self._height)
        rivals = self.fitter.rivals(self._method, self.fitter.inputs.model_for(self._method))
        if low := [fit for fit in rivals if fit.statistic < self.fit.statistic + self._height**2]:
            curve.consider(low, np.array([fit.statistic for fit in low]) - self.fit.statistic)
        return curve

    @staticmethod
    def _share(points: list[Point], curves: Iterable[Curve]) -> None:
        """Show curves the minima that others have found."""
        for curve in curves:
            curve.consider([point.fit for point in points], np.array([p.rise for p in points]))

    def _survey(self) -> None:
        self.curves: dict[str, Curve] = {n: self._curve(n, self._care) for n in self._targets}
        self._share(self._low_points(), self.curves.values())

    def _tested_end(self, name: str, side: int) -> End:
        """Find one end of an interval, with as much care as its profile proves to need."""
        while (found := find_end(self.curves[name], side, self.calibrator)) is None:
            known = self._low_points()
            self.curves[name] = self._curve(name, self.curves[name].care + 1)
            self._share(known, [self.curves[name]])
        return found

    def _shapes_nothing(self, name: str) -> bool:
        """Tell whether the data would accept the absence of all that a shape parameter acts on."""
        model = self.fitter.inputs.model
        owners = {
            component.amplitude and model.names.index(component.amplitude.name)
            for component in self.fitter.emulation(model).components
            if name in component.shapes
        }
        for curve in self.curves.values():
            target = curve.target
            if owners <= set(target.scaled) and (zero := end_at_zero(curve, self.calibrator)):
                # A flux is also zero if its component lies outside the band.
                values = zero.point.fit.point
                if not any(target.amplitudes[j].multiplier(values[j]) for j in target.scaled):
                    return True
        return False

    def ends(self, name: str) -> tuple[End, End]:
        """Return both ends of an interval, and fill in its profile."""
        curve = self.curves[name]
        if not curve.target.is_amplitude and self._shapes_nothing(name):
            low, high = (End(curve.at(curve.ends[side])) for side in (-1, 1))
        elif zero := end_at_zero(curve, self.calibrator):
            low, high = zero, hidden_end(curve, zero.point) or self._tested_end(name, 1)
        else:
            low, high = self._tested_end(name, -1), self._tested_end(name, 1)
        self.curves[name].points |= {end.point.value: end.point for end in (low, high)}
        self.curves[name].fill(self._height)
        return low, high

    def all_ends(self, advance: Callable[[], object]) -> dict[str, tuple[End, End]]:
        """Return both ends of each interval, and call ``advance`` after each.

        One quantity's profile may enter a valley that an earlier one missed, whose end then moves.
        """
        ends = {}
        for name in self.curves:
            ends[name] = self.ends(name)
            advance()
        for _ in range(_MAX_REFITS):
            points = self._low_points()
            passed = [
                name
                for name, pair in ends.items()
                for side, end in zip((-1, 1), pair, strict=True)
                if not end.open and self.curves[name].passes(side, end.point, points)
            ]
            if not passed:
                break
            ends |= {name: self.ends(name) for name in dict.fromkeys(passed)}
        return ends
