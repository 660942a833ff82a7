"""An arm's first lot, whose fits show where to search and where the model must be fast."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...compiled import Array
from ...fitting.emulation.emulator import Emulation, Focus
from ...fitting.solver.batch import Minima
from ...fitting.solver.rivals import may_lack_rivals, trial_rivals
from ...fitting.solver.solver import AGREEMENT, Solver

# Boxes and rivals are learnt from so many replicates. A lot of at least as many also shows which
# parts of the search are idle. If over this share of them call the true model, no more are taken.
_NTRIAL, _SELDOM = 64, 0.25
# With fewer counts every part finds a lower minimum now and then, too rarely for a trial to show.
_PRUNING_COUNTS = 200

# Fits rows of counts with a solver, from one start.
Fit = Callable[[Solver, Array, Array], Minima]


@dataclass(frozen=True, eq=False)
class Trial:
    """The trial of a model that has about ``size`` counts. A ``whole_search`` is never pruned."""

    emulation: Emulation
    size: float
    focus: Focus
    whole_search: bool

    def run(self, fit: Fit, solver: Solver, counts: Array, start: Array) -> tuple[Solver, Minima]:
        """Return the solver for later lots, and the fits of this one."""
        solver = solver.using(self.emulation.latest(solver.emulator))
        first, rest = counts[:_NTRIAL], counts[_NTRIAL:]
        fits = fit(solver, first, start)
        if rest.size:
            solver = solver.using(self.emulation.widened(solver.emulator, fits.values))
        if may_lack_rivals(solver, fits):
            solver = self._with_further_rivals(fit, solver, first, start, fits)
        prune = not self.whole_search and self.size >= _PRUNING_COUNTS and len(first) == _NTRIAL
        if prune and fits.called.mean() > _SELDOM:
            solver, prune = solver.pruned(fits), False
        if rest.size:
            fits = Minima(*map(np.concatenate, zip(fits, fit(solver, rest, start), strict=True)))
        return solver.pruned(fits) if prune else solver, fits

    def _with_further_rivals(
        self, fit: Fit, solver: Solver, counts: Array, start: Array, fits: Minima
    ) -> Solver:
        """Add the starts that lead some replicates lower, and put their new minima in ``fits``."""
        points = np.tile(start, (len(counts), 1))
        points[:, : fits.values.shape[1]] = fits.values
        rough = solver.using(self.emulation.sketch(self.size, self.focus))
        rivals, rows = trial_rivals(rough, counts, points)
        if not rows.size:
            return solver
        again = fit(wider := solver.also_from(rivals), counts[rows], start)
        lower = again.statistic < fits.statistic[rows] - AGREEMENT
        fits.put(rows[lower], again, lower)
        # The sketch may be far off, and a rival that only it believes in would waste time.
        return wider if lower.any() else solver
