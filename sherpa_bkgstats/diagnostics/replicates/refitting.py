"""Refitting replicates in several ways at once, by the fastest route that proves right."""

from collections.abc import Hashable, Iterable, Mapping
from contextlib import closing
from dataclasses import fields, replace

import numpy as np

from ...errors import BkgStatsError
from ..inputs import SplinesAndBlocks
from .arms import Arm, LotJob, Refits, Sample, Stage
from .draws import Sampler
from .routes import Route
from .running import Run, run_lots

__all__ = [
    "Arm",
    "Refits",
    "check_size",
    "count_unconverged",
    "refit_replicates",
    "unconverged_notes",
]

MAX_BYTES = 4e9
# A run of more lots than this is also checked after the first, so that it fails early.
# So is any run of several lots that calls the true model.
_LONG_RUN = 20
_BY_REPLICATE = [f.name for f in fields(Refits) if f.name not in ("df_by_bin", "notes", "stage")]


def check_size(nsim: int, narms: int, nparameters: int) -> None:
    """Refuse a run whose results would not fit in memory."""
    most = int(MAX_BYTES // (8 * narms * (nparameters + 5)))
    if nsim > most:
        raise BkgStatsError(
            f"nsim = {nsim:,} would need over {MAX_BYTES / 1e9:g} GB for its results. The limit "
            f"for these methods and parameters is {most:,}."
        )


def count_unconverged(arms: Iterable[Refits]) -> int:
    """Return the number of replicates whose fit did not converge in some arm."""
    return int((~np.all([refits.converged for refits in arms], axis=0)).sum())


def unconverged_notes(failed: int, total: int, what: str = "simulated") -> list[str]:
    """Return the warning about fits that did not converge, if there are any."""
    note = f"{failed} of {total} {what} fits did not converge; they stay in the figures."
    return [note] if failed else []


def refit_replicates(
    arms: Mapping[Hashable, Arm],
    automatic: SplinesAndBlocks,
    sampler: Sampler,
    run: Run,
    optimism: bool = False,
) -> tuple[dict[Hashable, Refits], str]:
    """Fit every replicate in each arm. Return the results, and the name of the route taken."""
    check_size(run.nsim, len(arms), max(len(arm.model.names) for arm in arms.values()))
    routes = {key: Route(arm, automatic, sampler, run) for key, arm in arms.items()}
    results: dict[Hashable, Refits] = {}
    while pending := {key: route for key, route in routes.items() if key not in results}:
        fitters = {key: route.fitter(optimism) for key, route in pending.items()}
        results |= _attempt(LotJob(fitters), pending, sampler, run)
    # A model with no shape, such as that of no source, says nothing of the route.
    telling = [key for key, arm in arms.items() if arm.model.names] or arms
    name = " and ".join(dict.fromkeys(routes[key].name(results[key]) for key in telling))
    return {
        key: replace(results[key], notes=tuple(route.notes), stage=route.stage)
        for key, route in routes.items()
    }, name


def _attempt(
    job: LotJob, routes: Mapping[Hashable, Route], sampler: Sampler, run: Run
) -> dict[Hashable, Refits]:
    """Run all lots. Return the results of the arms whose route holds; the others move on."""
    results: dict[Hashable, Refits] = {}
    samples: dict[Hashable, Sample] = {}

    def holding() -> list[Hashable]:
        return [key for key, route in routes.items() if route.check(job.fitters[key], samples[key])]

    with closing(run_lots(job, sampler, run)) as lots:
        for index, lot in enumerate(lots):
            for key, (refits, sample) in lot.items():
                if not index:
                    results[key], samples[key] = _allocate(refits, run.nsim), sample
                    if run.nsim > sampler.lot_size:
                        routes[key].follow(job.fitters[key], refits.values)
                else:
                    samples[key] = Sample.of([samples[key], sample], refits.values.shape[1])
                _store(results[key], refits, index * sampler.lot_size)
            long_run = run.nsim > (_LONG_RUN if job.is_portable(lot) else 1) * sampler.lot_size
            if not index and long_run and len(holding()) < len(routes):
                return {}
    return {key: results[key] for key in holding()}


def _allocate(lot: Refits, nsim: int) -> Refits:
    rows = {name: getattr(lot, name) for name in _BY_REPLICATE}
    whole = {k: np.empty((nsim if len(a) else 0, *a.shape[1:]), a.dtype) for k, a in rows.items()}
    return Refits(**whole, df_by_bin=np.zeros_like(lot.df_by_bin), notes=(), stage=Stage())


def _store(whole: Refits, lot: Refits, first: int) -> None:
    for name in _BY_REPLICATE:
        rows = getattr(lot, name)
        getattr(whole, name)[first : first + len(rows)] = rows
    whole.df_by_bin[:] += lot.df_by_bin
