"""Simulating a spectrum to measure each method: the work behind ``diagnose``."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...likelihood.methods import Method
from ...version import package_versions
from ..inputs import FLUX, FitInputs
from ..observed.comparison import Comparison, ObservedFitter, compare_methods
from ..observed.evaluated import EvaluatedModel
from ..observed.shares import judge_truth
from ..observed.truth import Truth, choose_truth, reference_method
from ..replicates.draws import Sampler
from ..replicates.refitting import Arm, refit_replicates, unconverged_notes
from ..replicates.running import Run
from .diagnosis import Diagnosis
from .logarithms import logarithmic_parameters
from .summaries import MethodResult


def measure_methods(
    inputs: FitInputs,
    truth: Truth,
    methods: Sequence[Method],
    run: Run,
    coverage: bool = False,
    reselect: bool = False,
    optimism: bool = False,
) -> tuple[dict[str, MethodResult], str]:
    """Refit replicates of the truth by each method. Return the results and the route taken."""
    names = inputs.model.names
    covered = range(len(names) if coverage else 0)
    started = {model: model.starting_at(truth.values) for model in map(inputs.model_for, methods)}
    held = {
        (model, j): model.held(j, model.values[j]) for model in started.values() for j in covered
    }
    arms: dict[Hashable, Arm] = {}
    for method in methods:
        model = started[inputs.model_for(method)]
        arms[method] = Arm(method, model, truth.coefficients, reselect=reselect)
        for j in covered:
            arms[method, j] = Arm(method, held[model, j], truth.coefficients, reselect=reselect)
    sampler = Sampler(truth.mean, inputs.spectrum.variance, run.seed)
    refits, route = refit_replicates(arms, inputs.automatic, sampler, run, optimism)
    results = {}
    for method in methods:
        own, model = refits[method], arms[method].model
        limited = ((own.values <= model.lower) | (own.values >= model.upper)).mean(axis=0)
        results[method.name] = MethodResult(
            truth={**{name: truth.values[name] for name in names}, FLUX: truth.flux},
            samples={**dict(zip(names, own.values.T, strict=False)), FLUX: own.flux},
            statistics=own.statistic,
            converged=own.converged,
            at_limit=dict(zip(names, limited.tolist(), strict=False)),
            df_terms=own.df,
            df_by_bin=own.df_by_bin / run.nsim,
            deltas={
                names[j]: np.maximum(refits[method, j].statistic - own.statistic, 0.0)
                for j in covered
            },
            fresh=own.fresh,
            logarithmic=logarithmic_parameters(names, inputs.provenance),
        )
    return results, route


def make_diagnosis(
    measured: tuple[dict[str, MethodResult], str],
    truth: Truth,
    comparison: Comparison,
    run: Run,
    origin: str,
    pvalue: float,
    notes: Sequence[str],
) -> Diagnosis:
    """Put the parts of a `Diagnosis` together."""
    results, route = measured
    failures = [
        note
        for name, result in results.items()
        for note in unconverged_notes(result.failed, run.nsim, name)
    ]
    return Diagnosis(
        results=results,
        truth=dict(truth.values),
        true_flux=truth.flux,
        comparison=comparison,
        expected=truth.mean,
        nsim=run.nsim,
        seed=run.seed,
        route=route,
        origin=origin,
        background_pvalue=pvalue,
        notes=tuple(dict.fromkeys([*notes, *comparison.notes, *failures])),
        versions=dict(package_versions()),
        checksum=Sampler(truth.mean, comparison.spectrum.variance, run.seed).checksum(),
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
    pvalue = np.nan
    if reference.has_model:
        pvalue, failure = judge_truth(EvaluatedModel.at(fitter, reference, fit))
        notes += failure
    origin = f"the {reference.name} fit"
    if given := ["values"] * bool(values) + ["background"] * (background is not None):
        origin += f" with the given {' and '.join(given)}"
    if reselect:
        origin += "; backgrounds chosen anew each time"
    measured = measure_methods(inputs, truth, methods, run, coverage, reselect)
    return make_diagnosis(measured, truth, comparison, run, origin, pvalue, notes)
