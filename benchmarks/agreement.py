"""Whether replicates end as low as Sherpa's optimisers take them, and at the same values."""

import argparse

import absorbed
import cases
import numpy as np
from baseline import SherpaLoop
from sherpa.optmethods import LevMar, NelderMead
from spectra import print_table, quiet

import sherpa_bkgstats as bs

SAME = 0.05
HEADING = ["model", "route", "as low", "lower", "largest excess", "median", "scatter"]


def compared(session, d: bs.Diagnosis, count: int) -> tuple[np.ndarray, list[str]]:
    """Refit the first wstat replicates by Sherpa. Return our excess in each, and a table's cells.

    The last two cells give the largest disagreement of any parameter, among the replicates that end
    at the same minimum and with the source found: of its median, and of its scatter.
    """
    loop, result, runs = SherpaLoop(session, "wstat", d), d["wstat"], []
    for optimiser in (LevMar, NelderMead):
        runs.append(np.c_[loop.run(count, optimiser)[1], loop.values])
    best = np.where(runs[0][:, :1] <= runs[1][:, :1], *runs)
    excess = result.statistics[:count] - best[:, 0]
    ours = np.transpose([result.samples[name][:count] for name in d.comparison.parameters])
    same = (np.abs(excess) <= SAME) & (result.samples["flux"][:count] > 0)
    cells = ["", ""]
    if same.sum() >= 10:
        low, median, high = np.percentile([ours[same], best[same, 1:]], [16, 50, 84], axis=1)
        scatter = np.array([result.bias[name].scatter for name in d.comparison.parameters])
        shift = np.abs(median[0] - median[1]) / scatter
        change = np.abs(np.diff((high - low) / 2, axis=0)[0]) / scatter
        cells = [f"{shift.max():.3f}", f"{change.max():.1%}"]
    counted = [f"{(excess <= SAME).sum()} of {count}", str((excess < -SAME).sum())]
    return excess, [d.route, *counted, f"{max(excess.max(), 0):.3f}", *cells]


def absorbed_cases(response: str, names, seed: int):
    for name in names:
        for counts in absorbed.COUNTS:
            session = absorbed.spectrum(name, counts, response, seed)
            options = {"truth": absorbed.true_values(session), "seed": seed}
            yield (
                f"{name}, {counts}",
                session,
                bs.diagnose(session=session, methods=["wstat"], nsim=200, **options),
            )


def stand_in_cases(seed: int):
    for name in cases.HARD_MODELS:
        yield name, *cases.diagnosed(name, 200, seed, methods=["wstat"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=20, help="replicates to compare in each case")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "groups", nargs="*", default=["usual", "harder", "apec", "redshift", "sherpa"]
    )
    args = parser.parse_args()
    quiet()
    groups = {
        "usual": absorbed_cases("Chandra ACIS", absorbed.USUAL_MODELS, args.seed),
        "harder": absorbed_cases("Chandra ACIS", absorbed.HARDER_MODELS, args.seed),
        "apec": absorbed_cases("Chandra ACIS", absorbed.APEC_MODELS, args.seed),
        "redshift": absorbed_cases("Chandra ACIS", absorbed.REDSHIFT_MODELS, args.seed),
        "sherpa": stand_in_cases(args.seed),
    }
    for group in args.groups:
        excesses = []

        def rows(group=group, excesses=excesses):
            for label, session, d in groups[group]:
                excess, cells = compared(session, d, args.count)
                excesses.extend(excess)
                yield [label, *cells]

        print_table(HEADING, rows())
        print(f"{np.sum(np.array(excesses) <= SAME)} of {len(excesses)} are as low as Sherpa's.\n")
