"""Every parameter and flux of a source with its interval: the work behind ``measure``."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike

import numpy as np

from ...errors import BkgStatsError
from ...fitting.decomposition.decomposition import FLUX_AGREEMENT
from ...likelihood.methods import Method
from ...likelihood.spectrum import Spectrum
from ...presentation import Result, as_paragraph, save
from ...progress import progress_bar
from ...version import package_versions
from ..bias.simulation import measure_methods
from ..bias.summaries import MethodResult
from ..bias.verdicts import Verdict, background_faults, judge
from ..fluxes import FluxDefinition
from ..inputs import FLUX, FitInputs, Provenance
from ..observed.comparison import ruled_out_notes
from ..observed.fitter import BestFit, ObservedFitter
from ..observed.shares import judge_truth
from ..observed.structure import structure_notes
from ..observed.truth import DETECTED, fitted_truth, reference_method
from ..replicates.running import Run
from ..results import MissingKey, same_values
from .binding import binding_limits
from .construction import Construction
from .curves import Curve
from .intervals import Interval, interval_between
from .inversion import LOOK_ELSEWHERE, End

DEFAULT_NSIM, LEAST_NSIM = 128, 20
MAX_CONFIDENCE = 0.999
# The bias is measured on this many times as many replicates as a threshold.
_BIAS_REPLICATES = 2
_NOT_HELD = (
    "For {} no free parameter changes the photons in the band near the best fit, so there is no "
    "interval. Thaw the norm, or choose another band."
)


@dataclass(frozen=True, eq=False, repr=False)
class Measurement(Result, Mapping[str, Interval]):
    """A source's parameters and fluxes, with intervals that were calibrated by simulation.

    `measure` returns it. It maps each free source parameter, ``"flux"`` and each of the ``fluxes``
    to an `.Interval`, as in ``m["pl.PhoIndex"].high``. Print it for a table.

    Attributes
    ----------
    method, confidence
        How the background was treated, and the intervals' confidence.
    fit
        The `.BestFit` of the data. The intervals take the place of its errors.
    fluxes
        What each flux is, as a `.FluxDefinition`.
    bias, verdict
        The method's `.MethodResult` on replicates of the best fit, and the `.Verdict` that
        `diagnose` would give it on those. They are None if there is no source to simulate.
    nsim, seed
        The number of replicates for each threshold, and the seed that draws them again.
    route
        How the model was evaluated: emulated or exactly.
    notes
        The warnings that were given.
    """

    intervals: dict[str, Interval]
    method: str
    confidence: float
    fit: BestFit
    fluxes: dict[str, FluxDefinition]
    bias: MethodResult | None
    verdict: Verdict | None
    nsim: int
    seed: int
    route: str
    spectrum: Spectrum
    provenance: Provenance
    background: str  # in words
    notes: tuple[str, ...]
    versions: dict[str, str]

    def __getitem__(self, name: str) -> Interval:
        wanted = str(getattr(name, "fullname", name))
        found = [own for own in self.intervals if own.lower() == wanted.lower()]
        if not found:
            raise MissingKey("quantity", wanted, tuple(self.intervals))
        return self.intervals[wanted if wanted in found else found[0]]

    def __iter__(self) -> Iterator[str]:
        return iter(self.intervals)

    def __len__(self) -> int:
        return len(self.intervals)

    def __eq__(self, other: object) -> bool:
        return same_values(self, other)

    @property
    def detected(self) -> bool:
        """Whether the interval of ``"flux"`` lies above zero."""
        return self[FLUX].low > 0

    @property
    def paragraph(self) -> str:
        """A paragraph for a paper that says how the numbers were found, and what to cite."""
        return as_paragraph(self)

    def write(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Write the table and the paragraph to a file, whole or not at all.

        Parameters
        ----------
        path
            Its suffix sets the format. ``.tex`` and ``.html`` have the rounded table, and
            ``.ecsv`` and ``.fits`` have that of `to_table`.
        overwrite
            Whether to replace a file that exists.
        """
        save(self, path, overwrite)


def _doubts(curve: Curve, low: End, high: End) -> Iterator[str]:
    """Yield the warnings on an interval, with a place for the names of all that they apply to."""
    if not (low.settled and high.settled):
        yield (
            "For {} the threshold changes quickly near an end, so that end is less certain than "
            "its Monte Carlo error says. Raise nsim, or freeze a parameter."
        )
    if not all(end.open or end.point.fit.converged for end in (low, high)):
        yield "For {} the fit at an end did not converge, so the interval may be too short."
    closed = [(end.point.fit, end.point.value) for end in (low, high) if not end.open]
    # A limit that holds up the best fit sets the level from which the profile rises.
    for fit, value in [(curve.best.fit, None), *closed] if closed else ():
        for words in binding_limits(curve.target, curve.method, fit, value):
            yield f"For {{}} the interval {words}"
    inside = [p for p in curve.points.values() if low.point.value < p.value < high.point.value]
    if curve.target.is_flux:  # What the amplitudes' limits rule out, the data do not reject.
        inside = [p for p in inside if math.isclose(p.fit.flux, p.value, rel_tol=FLUX_AGREEMENT)]
    tested = (threshold.height for end in (low, high) for threshold in end.tests.values())
    rim = max(low.point.height, high.point.height, 1.0, *tested)
    if any(point.height > rim + LOOK_ELSEWHERE / 2 for point in inside):
        yield (
            "For {} the profile has more than one minimum. The interval spans them all, with "
            "values between that the data reject; plot() shows them."
        )


def _bias(
    fitter: ObservedFitter, method: Method, smooth: BestFit, run: Run
) -> tuple[MethodResult | None, Verdict | None, list[str]]:
    """Measure what the method does to replicates of the best fit, if that has a source."""
    inputs, reference = fitter.inputs, reference_method(fitter.inputs)
    pvalue, notes = judge_truth(fitter, smooth)
    nothing = fitter.fit(reference, inputs.background_only(reference))
    if not smooth.flux > 0 or nothing.statistic - smooth.statistic < DETECTED:
        return None, None, notes
    truth = fitted_truth(inputs, smooth)
    simulated = measure_methods(inputs, truth, [method], run, sensitivity=True)
    result = simulated.results[method.name]
    verdict = judge(method.name, result, pvalue)
    if not (verdict.sound or verdict.undecided or background_faults(method.name, pvalue)):
        notes.append(f"{verdict.sentence} Use diagnose to find a better method for the best fit.")
    return result, verdict, [*notes, *simulated.notes]


def _background_in_words(inputs: FitInputs, method: Method) -> str:
    if method.background == "blocks":
        return f"{np.unique(inputs.automatic.blocks).size} blocks"
    if not method.has_model:
        return ""
    ncoefficients = sum(spline.fit.coefficients.size for spline in inputs.automatic.splines)
    own = len(inputs.model_for(method).names) - len(inputs.model.names)
    shaped = any(spline.uses_template for spline in inputs.automatic.splines)
    free = f"{ncoefficients + own} free parameter{'s' * (ncoefficients + own != 1)}"
    return f"a template and {free}" if shaped else free


def _described(inputs: FitInputs, name: str, interval: Interval) -> Interval:
    if (flux := inputs.flux_definitions.get(name)) is None:
        component, _, parameter = name.rpartition(".")
        description = f"parameter {parameter} of the component {component}"
        return replace(interval, unit=inputs.units.get(name, ""), description=description)
    return replace(
        interval, unit=flux.unit, description=flux.description, extrapolated=flux.extrapolated
    )


def measure_inputs(
    inputs: FitInputs, method: Method, confidence: float, run: Run, bias_nsim: int | None = None
) -> Measurement:
    """Return the interval of each free source parameter, and of each flux.

    ``bias_nsim`` replicates measure the bias, by default twice as many as each threshold has.
    """
    if not (isinstance(confidence, Real) and 0.5 <= confidence <= MAX_CONFIDENCE):
        raise BkgStatsError(
            f"confidence must be from 0.5 to {MAX_CONFIDENCE}, such as 0.9 for 90%, not "
            f"{confidence!r}."
        )
    if run.nsim < LEAST_NSIM:
        raise BkgStatsError(f"nsim must be at least {LEAST_NSIM} for intervals, not {run.nsim}.")
    confidence, reference = float(confidence), reference_method(inputs)
    construction = Construction(inputs, method, confidence, run)
    fit, fitter, fitters = construction.fit, construction.fitter, construction.fitters
    curves, calibrator = construction.curves, construction.calibrator
    notes = fitter.notes([method, reference])
    notes += ruled_out_notes(inputs.spectrum, fit, f"{method.name} fit")
    notes += structure_notes(inputs, fit) if method.has_model else []
    if not fit.converged:
        notes.append("The fit of the data did not converge. Start nearer, or freeze a parameter.")
    intervals, doubted = {}, defaultdict(list)
    with progress_bar(run.progress, len(curves), "intervals") as bar:
        ends = construction.all_ends(bar.update)
    for name, (low, high) in ends.items():
        curve = curves[name]
        intervals[name] = interval_between(curve, low, high)
        for doubt in dict.fromkeys(_doubts(curve, low, high)):
            doubted[doubt].append(name)
    for name in [name for name in fitters if name not in curves]:
        model = fitters[name].inputs.model_for(method)
        flux = float(model.at(fit.point[: len(model.names)])[-1])
        intervals[name] = Interval(flux, flux, flux, None)
        doubted[_NOT_HELD].append(name)
    notes += [doubt.replace("{}", ", ".join(names), 1) for doubt, names in doubted.items()]
    amplitudes = fitter.emulation(inputs.model).exact.amplitudes
    if intervals[FLUX].low <= 0 and len(inputs.model.names) > len(amplitudes):
        notes.append(
            "The source is not detected and the model's shape is free, so the limits are those of "
            "the least visible shape allowed. Freeze the shape for the usual kind of limit."
        )
    bias_run = replace(run, nsim=bias_nsim or _BIAS_REPLICATES * run.nsim, progress=False)
    bias, verdict, more = _bias(fitter, method, construction.smooth, bias_run)
    return Measurement(
        intervals={name: _described(inputs, name, intervals[name]) for name in fitters},
        method=method.name,
        confidence=confidence,
        fit=fit,
        fluxes=inputs.flux_definitions,
        bias=bias,
        verdict=verdict,
        nsim=run.nsim,
        seed=run.seed,
        route=" and ".join(calibrator.routes) or "exact",
        spectrum=inputs.spectrum,
        provenance=inputs.provenance,
        background=_background_in_words(inputs, method),
        notes=tuple(dict.fromkeys([*notes, *calibrator.notes, *more])),
        versions=dict(package_versions()),
    )
