"""Rebuild the tables and figures of Bonamente, Kashyap, Li & de Plaa.

Usage: python reproduce_paper.py [FOLDER [NSIM]]. The figures go to FOLDER, by default "output".
Each case has NSIM replicates, by default the paper's 1,000.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
from astropy.table import Table

import sherpa_bkgstats as bs

LEVELS = (0.1, 1, 10, 100)
CELLS = [(theta, beta) for beta, theta in itertools.product(LEVELS, LEVELS)]
PRINTED = Table.read(Path(__file__).with_name("paper_table1.csv"))
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
nsim = int(sys.argv[2]) if len(sys.argv) > 2 else 1000


def simulate(nbins, cells=CELLS, **options):
    return {
        cell: bs.simulate_constant(*cell, nbins, nsim, seed=CELLS.index(cell), workers=2, **options)
        for cell in cells
    }


def show(title, heading, rows):
    print(f"\n{title}\n")
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(str(cell) for cell in row) + " |")


def figures(result, method):
    """The median statistic, the median bias, and df over the regions that the paper sums."""
    df = result.df.total if method == "joint" else result.df.source
    return f"{result.statistic.median:.1f}, {result.bias['theta'].median:+.2f}, {df:.1f}"


def printed(theta, beta, method):
    match = (PRINTED["theta"] == theta) & (PRINTED["beta"] == beta) & (PRINTED["method"] == method)
    (row,) = PRINTED[match]
    return f"{row['stat']:.1f}, {row['bias']:+.2f}, {row['df']:.1f}"


def optimism(result):
    measured, twice_df = result.optimism, f"{2 * result.df.total:.1f}"
    if measured.infinite:
        return f"infinite in {measured.infinite:.1%}; {twice_df}"
    return f"{measured.value:.1f} +/- {measured.error:.1f}; {twice_df}"


runs = simulate(100)
pegged = simulate(100, methods=["wstat"], empty_bins="pegged")
for method in ("joint", "fixed", "wstat"):
    sources = {"recomputed": runs} | ({"pegged": pegged} if method == "wstat" else {})
    show(
        f"Table 1, {method}: statistic, bias, df",
        ["theta", "beta", "printed", *sources],
        [
            [
                *cell,
                printed(*cell, method),
                *(figures(s[cell][method], method) for s in sources.values()),
            ]
            for cell in CELLS
        ],
    )

marginalised = simulate(100, methods=["lstat"])
show(
    "Marginalising beside profiling: statistic, bias, df",
    ["theta", "beta", "wstat", "lstat"],
    [
        [
            *cell,
            figures(runs[cell]["wstat"], "wstat"),
            figures(marginalised[cell]["lstat"], "lstat"),
        ]
        for cell in CELLS
    ],
)

rows = []
for mean in (0.1, 0.11, 0.25, 0.3, 1, 3, 10, 100):
    moments = bs.deviance_moments(mean)
    given_fit = bs.conditional_moments(np.full(100, mean), np.ones((1, 100)))
    rows.append(
        [mean, *(f"{v:.2f}" for v in (100 * moments.mean - 1, 100 * moments.variance, *given_fit))]
    )
show("Table 2", ["mean", "sum of E - 1", "sum of Var", "conditional E", "conditional Var"], rows)

methods = ("joint", "wstat", "fixed")
show(
    "Optimism, and beside it 2 df. A fitted mean of zero makes it infinite.",
    ["theta", "beta", *methods],
    [[*cell, *(optimism(runs[cell][method]) for method in methods)] for cell in CELLS],
)

for nbins in (10, 1000):
    appendix = simulate(nbins)
    show(
        f"Appendix, N = {nbins}: statistic, bias, df",
        ["theta", "beta", *methods],
        [[*cell, *(figures(appendix[cell][m], m) for m in methods)] for cell in CELLS],
    )

runs[1, 1].plot("spectrum").savefig(folder / "sample.png", dpi=110)
for theta, beta in ((1, 1), (0.1, 0.1), (0.1, 10), (0.1, 100)):
    for kind in ("statistic", "bias"):
        runs[theta, beta].plot(kind).savefig(folder / f"{kind}_{theta}_{beta}.png", dpi=110)
print(f"\nThe figures are in {folder}.")
