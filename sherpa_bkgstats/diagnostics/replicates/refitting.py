"""Refitting replicates in several ways at once, by the fastest route that proves right."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, fields, replace

import numpy as np

from ...compiled import Array
from ...errors import BkgStatsError
from ...fitting.emulator import TooManyNodes
from ...fitting.local import Fits, Solver
from ...fitting.model import FoldedModel
from ...fitting.route import Route
from ...fitting.search import best_fits
from ...likelihood.methods import Method
from ..inputs import SplinesAndBlocks
from .draws import Sampler
from .efron import df_terms, fresh_deviance
from .running import Run, run_batches

MAX_BYTES = 4e9


@dataclass(frozen=True, eq=False)
class Arm:
    """One way to fit each replicate. The fit starts at the model's values and ``coefficients``.

    Attributes
    ----------
    searched
        Amplitudes whose components are searched for, however strong they are.
    reselect
        Choose the method's spline or blocks anew from each replicate's counts.
    known_background
        Fit with the background region's true means in place of its counts.
    measure
        Turns a batch's counts and fitted means, both with a row of 2N for each replicate, into a
        row of further results for each. It is sent to workers, so it must be picklable.
    """

    method: Method
    model: FoldedModel
    coefficients: Array
    searched: Sequence[int] = ()
    reselect: bool = False
    known_background: bool = False
    measure: Callable[[Array, Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Refits:
    """An arm's results, a row for each replicate; ``df_by_bin`` is summed over them."""

    values: Array
    statistic: Array
    converged: Array
    flux: Array
    df: Array
    fresh: Array
    measured: Array
    df_by_bin: Array


@dataclass(eq=False)
class _Job:
    solvers: dict[Hashable, Solver]
    starts: dict[Hashable, tuple[Array, Sequence[int]]]
    sampler: Sampler
    automatic: SplinesAndBlocks
    arms: dict[Hashable, Arm]
    optimism: bool

    def portable(self) -> "_Job | None":
        if any(solver.evaluator.lattice is None for solver in self.solvers.values()):
            return None
        solvers = {key: copy.copy(solver) for key, solver in self.solvers.items()}
        for solver in solvers.values():
            solver.evaluator = solver.evaluator.portable()
        return replace(self, solvers=solvers)

    def __call__(self, counts: Array) -> dict[Hashable, Refits]:
        anew = (
            [self._automatic_for(row) for row in counts]
            if any(a.reselect for a in self.arms.values())
            else []
        )
        return {key: self._refit(key, counts, anew) for key in self.solvers}

    def _automatic_for(self, counts: Array) -> SplinesAndBlocks:
        source, background = counts.reshape(2, -1)
        spectrum = replace(self.automatic.spectrum, source=source, background=background)
        return replace(self.automatic, spectrum=spectrum)

    def _refit(self, key: Hashable, counts: Array, anew: list[SplinesAndBlocks]) -> Refits:
        solver, (start, searched) = self.solvers[key], self.starts[key]
        method, scale = solver.method, self.automatic.spectrum.scale
        arm = self.arms[key]
        if arm.known_background:
            counts = counts.copy()
            counts[:, scale.size :] = self.sampler.mean[scale.size :]
        if arm.reselect and method.background in ("model", "blocks"):
            single = []
            for row, automatic in zip(counts, anew, strict=True):
                own = automatic.solver(method, solver.evaluator)
                fits = best_fits(own, row[None], own.start, searched=searched)
                single.append(replace(fits, points=fits.points[:, : fits.errors.shape[1]]))
            fits = Fits(
                *(np.concatenate([getattr(f, c.name) for f in single]) for c in fields(Fits))
            )
        else:
            fits = best_fits(solver, counts, start, searched=searched)
        mean, variance = self.sampler.mean, self.sampler.variance
        used = slice(None if method.fits_background else scale.size)
        weight = np.zeros(mean.size)
        np.divide(1.0, variance[used], out=weight[used], where=variance[used] > 1e-100)
        carried = scale * (not method.fits_background)
        df, by_bin = df_terms(counts, fits.fitted, mean, weight, carried)
        fresh = fresh_deviance(fits.fitted[:, used], mean[used]) if self.optimism else np.empty(0)
        flux = fits.extras[:, 0].copy()
        measured = np.empty(0) if arm.measure is None else arm.measure(counts, fits.fitted)
        return Refits(
            solver.values(fits), fits.statistic, fits.converged, flux, df, fresh, measured, by_bin
        )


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
    routes = {
        model: Route(
            replace(model, may_emulate=model.may_emulate and run.route == "auto"), sampler.variance
        )
        for model in dict.fromkeys(a.model for a in arms.values())
    }
    while True:
        solvers = {
            key: automatic.solver(arm.method, routes[arm.model].evaluator)
            for key, arm in arms.items()
        }
        starts = {}
        for key, arm in arms.items():
            coefficients = arm.coefficients if arm.method.has_model else np.empty(0)
            starts[key] = np.r_[solvers[key].structure.reference, coefficients], arm.searched
        bare = {k: replace(a, model=None) for k, a in arms.items()}  # type: ignore[arg-type]
        job = _Job(
            solvers,
            starts,
            sampler,
            automatic,
            bare,
            optimism,
        )
        results, failed = _attempt(job, arms, routes, run)
        if not failed:
            return results, " and ".join(dict.fromkeys(route.name for route in routes.values()))
        for route in failed:
            route.fall_back()


def _attempt(
    job: _Job, arms: Mapping[Hashable, Arm], routes: Mapping[FoldedModel, Route], run: Run
) -> tuple[dict[Hashable, Refits], set[Route]]:
    """Run all batches, unless a route fails; return the results and the routes that failed."""

    def failures(results: dict[Hashable, Refits]) -> set[Route]:
        checked = ((routes[arms[key].model], refits.values) for key, refits in results.items())
        return {route for route, values in checked if not route.holds(values)}

    for route in routes.values():
        route.limit_nodes(max(1.0, run.nsim / job.sampler.batch_size))
    results: dict[Hashable, Refits] = {}
    done = 0
    try:
        with closing(run_batches(job, job.sampler, run)) as batches:
            for batch in batches:
                if not results:
                    if failed := failures(batch):
                        return {}, failed
                    for route in routes.values():
                        route.limit_nodes(np.inf)
                    results = {key: _allocate(refits, run.nsim) for key, refits in batch.items()}
                for key, refits in batch.items():
                    _store(results[key], refits, done)
                done += job.sampler.batch_size
    except TooManyNodes as costly:
        return {}, {r for r in routes.values() if r.evaluator.emulator is costly.args[0]}
    return results, failures(results) if run.nsim > job.sampler.batch_size else set()


_BY_REPLICATE = [field.name for field in fields(Refits) if field.name != "df_by_bin"]


def _allocate(batch: Refits, nsim: int) -> Refits:
    rows = {name: getattr(batch, name) for name in _BY_REPLICATE}
    whole = {k: np.empty((nsim if len(a) else 0, *a.shape[1:]), a.dtype) for k, a in rows.items()}
    return Refits(**whole, df_by_bin=np.zeros_like(batch.df_by_bin))


def _store(whole: Refits, batch: Refits, first: int) -> None:
    for name in _BY_REPLICATE:
        rows = getattr(batch, name)
        getattr(whole, name)[first : first + len(rows)] = rows
    whole.df_by_bin[:] += batch.df_by_bin
