"""Fits, errors and intervals at a free redshift, against a dense profile of its whole range."""

import argparse

import absorbed
import models
import numpy as np
from spectra import print_table, quiet

from sherpa_bkgstats.diagnostics.inference.curves import Curve
from sherpa_bkgstats.diagnostics.inference.profiling import Target
from sherpa_bkgstats.diagnostics.observed.fitter import ObservedFitter
from sherpa_bkgstats.diagnostics.observed.uniqueness import other_solutions
from sherpa_bkgstats.likelihood.methods import METHODS

WSTAT = METHODS["wstat"]
MODELS = absorbed.REDSHIFT_MODELS | {"an obscured nucleus": models.free_redshift}
# The height of a 90% interval's ends, and the excess of a statistic that counts.
HEIGHT, SAME = 1.645, 0.05
HEADING = ["replicates high", "data high", "short ends", "far off", "and no warning"]


def dense_profiles(fitters: list[ObservedFitter], j: int, size: int):
    """Return redshifts, and a row of statistics at them for each spectrum."""
    model = fitters[0].inputs.model
    solver = fitters[0].solver(WSTAT, model, exact=False)
    counts = np.array([own.inputs.spectrum.counts for own in fitters])
    redshifts = np.geomspace(1 + model.lower[j], 1 + model.upper[j], size) - 1
    rows, values = [], model.values
    for z in redshifts.clip(model.lower[j], model.upper[j]):
        minima = solver.of(model.held(j, z)).fit(counts, values)
        rows.append(minima.statistic)
        values = minima.values
    return redshifts, np.transpose(rows)


def faults(fitter: ObservedFitter, j: int, redshifts, profile, replicate: float) -> list[int]:
    """Return what one spectrum adds to each column of the table."""
    model = fitter.inputs.model
    name, fit = model.names[j], fitter.fit(WSTAT, errors=True)
    curve = Curve(Target(fitter, name), WSTAT, fit)
    curve.survey(HEIGHT + 1)
    ends = [curve.crossing(side, lambda _: HEIGHT).value for side in (-1, 1)]
    inside = np.r_[fit.values[name], redshifts[profile < fit.statistic + HEIGHT**2 - SAME]]
    missing = np.array([ends[0] - inside.min(), inside.max() - ends[1]])
    far = abs(fit.values[name] - model.values[j]) > 3 * fit.errors[name]
    lowest = min(profile.min(), fit.statistic, replicate)
    return [
        replicate > lowest + SAME,
        fit.statistic > lowest + SAME,
        (missing > 0.1 * (ends[1] - ends[0])).sum(),
        far,
        far and not any(other_solutions(fitter, WSTAT, fit)),
    ]


def count_faults(source, counts: int, nspectra: int, size: int) -> dict[str, int]:
    """Return the columns of the table for one model."""
    fitters, replicates = absorbed.drawn_fitters(source, counts, nspectra)
    (j,) = (k for k, own in enumerate(fitters[0].inputs.model.names) if "redshift" in own.lower())
    redshifts, profiles = dense_profiles(fitters, j, size)
    each = zip(fitters, profiles, replicates, strict=True)
    found = [faults(fitter, j, redshifts, *rest) for fitter, *rest in each]
    return dict(zip(HEADING, np.sum(found, axis=0).tolist(), strict=True))


def row(name: str, counts: int, nspectra: int, size: int) -> list[str]:
    found = count_faults(MODELS[name](), counts, nspectra, size)
    return [name, str(counts), *map(str, found.values())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spectra", type=int, default=25, help="for each row")
    parser.add_argument("--size", type=int, default=3000, help="of the dense profile")
    parser.add_argument("--counts", type=int, action="append")
    parser.add_argument("names", nargs="*", default=list(MODELS))
    args = parser.parse_args()
    quiet()
    cases = [(name, counts) for name in args.names for counts in args.counts or (200, 2000)]
    print_table(["model", "counts", *HEADING], (row(*c, args.spectra, args.size) for c in cases))
