"""Simulating a spectrum to measure each method: the work behind ``diagnose``."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...compiled import Array
from ...fitting.model import FoldedModel
from ...likelihood.methods import METHODS, Method
from ...version import package_versions
from ..inputs import FLUX, FitInputs
from ..observed.comparison import Comparison, compare_methods
from ..observed.fitter import ObservedFitter
from ..observed.shares import judge_truth
from ..observed.structure import structure_notes
from ..observed.truth import Truth, choose_truth, reference_method
from ..replicates.draws import Sampler
from ..replicates.refitting import Arm, refit_replicates, unconverged_notes
from ..replicates.running import Run
from .arbitrary import arbitrary_notes
from .diagnosis import Diagnosis
from .flux_samples import fluxes_at
from .logarithms import logarithmic_parameters
from .ranks import hidden_excess_notes
from .sensitivity import scale_slopes, shift_per_percent
from .summaries import REFERENCE, MethodResult

# A difference between two sets of means that adds less than this to chi-squared is none.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True, eq=False)
class Simulated:
    """Each method's fits of the replicates, the reference's, and how the model was evaluated.

    ``inert`` has, by method and parameter, the share of the fits in which that has no effect.
    """

    results: dict[str, MethodResult]
    reference: MethodResult
    route: str
    notes: tuple[str, ...]
    checksum: int
    inert: dict[str, dict[str, float]]

    @property
    def all_results(self) -> dict[str, MethodResult]:
        """The methods' results and the reference's."""
        return {**self.results, REFERENCE: self.reference}


def _reference_model(inputs: FitInputs, truth: Truth, source: FoldedModel) -> FoldedModel:
    """Return the source model, with any true background that the scale does not account for.

    There is some where the user's background model goes through another response in each region.
    """
    source_region, background = truth.mean.reshape(2, -1)
    rest = source_region - source.at(source.values)[:-1] - inputs.spectrum.scale * background
    if (rest**2 / np.maximum(np.abs(source_region), 1e-6)).sum() < _NEGLIGIBLE:
        return source
    return source.plus(rest)


def measure_methods(
    inputs: FitInputs,
    truth: Truth,
    methods: Sequence[Method],
    run: Run,
    coverage: bool = False,
    reselect: bool = False,
    optimism: bool = False,
    sensitivity: bool = False,
) -> Simulated:
    """Refit replicates of the truth by each method, and with their true background known.

    Each replicate gets the blocks that its own counts give, and with ``reselect`` the spline too.
    ``sensitivity`` measures how the estimates follow the scale.
    """
    names = inputs.model.names
    models = dict.fromkeys([inputs.model, *map(inputs.model_for, methods)])
    started = {model: model.starting_at(truth.values) for model in models}
    free = {
        method.name: Arm(
            method,
            started[inputs.model_for(method)],
            truth.coefficients,
            reselect=method.background == "blocks" or (reselect and method.has_model),
        )
        for method in methods
    }
    known = _reference_model(inputs, truth, started[inputs.model])
    free[REFERENCE] = Arm(METHODS["fixed"], known, truth.coefficients, known_background=True)
    covered = range(len(names) if coverage else 0)
    held = {
        (a.model, j): a.model.held(j, a.model.values[j]) for a in free.values() for j in covered
    }
    arms: dict[Hashable, Arm] = {}
    for key, arm in free.items():
        arms[key] = arm
        arms.update({(key, j): replace(arm, model=held[arm.model, j]) for j in covered})
    sampler = Sampler(inputs.spectrum, truth.mean, run.seed)
    refits, route = refit_replicates(arms, inputs.automatic, sampler, run, optimism)
    fitters = {name: ObservedFitter(inputs.with_flux(name)) for name in inputs.fluxes}
    true_values = {**{name: truth.values[name] for name in names}, FLUX: truth.flux}
    for name, fitter in fitters.items():
        true_values[name] = float(fitter.inputs.model.at(started[inputs.model].values)[-1])

    def estimates(values: Array, flux: Array) -> dict[str, Array]:
        further = {n: fluxes_at(own, values, run.route == "exact") for n, own in fitters.items()}
        return {**dict(zip(names, values.T, strict=False)), FLUX: flux, **further}

    def summary(key: str, reference: MethodResult | None) -> MethodResult:
        own, model = refits[key], free[key].model
        limited = ((own.values <= model.lower) | (own.values >= model.upper)).mean(axis=0)
        shifts = {}
        if sensitivity and reference is not None:
            high, low, change = scale_slopes(free[key], own, inputs.automatic, sampler, run)
            high, low = (np.c_[(*estimates(e, e[:, -1]).values(),)] for e in (high, low))
            moved = shift_per_percent(high, low, change).tolist()
            shifts = dict(zip(true_values, moved, strict=True))
        return MethodResult(
            truth=dict(true_values),
            samples=estimates(own.values, own.flux),
            statistics=own.statistic,
            converged=own.converged,
            at_limit=dict(zip(names, limited.tolist(), strict=False)),
            df_terms=own.df,
            df_by_bin=own.df_by_bin / run.nsim,
            deltas={
                names[j]: np.maximum(refits[key, j].statistic - own.statistic, 0.0) for j in covered
            },
            fresh=own.fresh,
            logarithmic=logarithmic_parameters(names, inputs.provenance),
            reference=reference,
            scale_shifts=shifts,
        )

    reference = summary(REFERENCE, None)
    results = {method.name: summary(method.name, reference) for method in methods}
    notes = dict.fromkeys(note for own in refits.values() for note in own.notes)
    inert = {
        key: dict(zip(names, refits[key].inert.mean(axis=0).tolist(), strict=False)) for key in free
    }
    return Simulated(results, reference, route, tuple(notes), sampler.checksum(), inert)


def make_diagnosis(
    simulated: Simulated,
    truth: Truth,
    comparison: Comparison,
    run: Run,
    origin: str,
    pvalue: float,
    notes: Sequence[str],
) -> Diagnosis:
    """Put the parts of a `Diagnosis` together."""
    failures = [
        note
        for name, result in simulated.all_results.items()
        for note in unconverged_notes(result.failed, run.nsim, name)
    ]
    return Diagnosis(
        results=simulated.results,
        truth=dict(truth.values),
        true_flux=truth.flux,
        comparison=comparison,
        expected=truth.mean,
        nsim=run.nsim,
        seed=run.seed,
        route=simulated.route,
        origin=origin,
        background_pvalue=pvalue,
        notes=tuple(dict.fromkeys([*notes, *comparison.notes, *simulated.notes, *failures])),
        versions=dict(package_versions()),
        checksum=simulated.checksum,
    )


def diagnose_inputs(
    inputs: FitInputs,
    methods: Sequence[Method],
    run: Run,
    values: Mapping[str, float] | None = None,
    background: ArrayLike | None = None,
    coverage: bool = False,
    reselect: bool = False,
) -> Diagnosis:
    """Fit the observed counts, and simulate them."""
    fitter, reference = ObservedFitter(inputs), reference_method(inputs)
    truth, fit, notes = choose_truth(fitter, values, background)
    comparison = compare_methods(fitter, methods, {reference: fit})
    pvalue, misfits = judge_truth(fitter, fit)
    misfits += structure_notes(inputs, fit)
    origin = f"the {reference.name} fit"
    if given := ["values"] * bool(values) + ["background"] * (background is not None):
        origin += f" with the given {' and '.join(given)}"
    if reselect:
        origin += "; the spline chosen anew each time"
    simulated = measure_methods(inputs, truth, methods, run, coverage, reselect, sensitivity=True)
    notes += misfits + arbitrary_notes(simulated.inert)
    notes += hidden_excess_notes(simulated.results, simulated.reference)
    return make_diagnosis(simulated, truth, comparison, run, origin, pvalue, notes)
