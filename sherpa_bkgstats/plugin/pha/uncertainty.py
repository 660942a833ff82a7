"""Whether a spectrum's counts are Poisson, and their variance if they are not."""

import numpy as np
from sherpa.astro.data import DataPHA

from ...compiled import Array
from ...likelihood.spectrum import as_whole_counts
from .binning import Binning
from .disk import column_on_file, file_is_lost
from .keywords import Part, keyword


def _declared_poisson(data: DataPHA) -> bool:
    return str(keyword(data, "POISSERR")).upper() in ("TRUE", "T", "1")


def _look_poisson(counts: Array, errors: Array) -> bool:
    """Tell whether errors are absent, or lie between sqrt(N) and Gehrels's (1986) value."""
    filled = counts > 0
    if not filled.any() or not errors.any():
        return True
    n, error = counts[filled], errors[filled]
    return ((error > 0.9 * np.sqrt(n)) & (error < 1.1 * (1 + np.sqrt(n + 0.75)))).mean() > 0.9


def statistical_errors(data: DataPHA) -> Array:
    """Return the errors in memory, or else those on file; they are zero where there are none."""
    errors = column_on_file(data, "STAT_ERR") if data.staterror is None else data.staterror
    return np.zeros(data.counts.size) if errors is None else np.asarray(errors, dtype=float)


def is_gaussian(background: DataPHA) -> bool:
    """Tell whether a background is an estimate with Gaussian errors, and not Poisson counts."""
    counts = np.asarray(background.counts, dtype=float)
    if as_whole_counts(counts[np.isfinite(counts)]) is None:
        return True
    # As in XSPEC, POISSERR overrules the file's errors. It does not overrule the user's.
    if background.staterror is None and _declared_poisson(background):
        return False
    return not _look_poisson(counts, statistical_errors(background))


def systematic_errors(data: DataPHA, binning: Binning) -> Array:
    """Return the systematic error of each bin's counts.

    As in XSPEC, it is the counts times the largest SYS_ERR in the bin. Errors that the user gave
    with ``set_syserror`` are in counts, and likewise add up linearly within a bin.
    """
    fraction = column_on_file(data, "SYS_ERR")
    # With use_errors=True, Sherpa loads the file's fractions as if they were counts.
    if data.syserror is not None and (fraction is None or not np.allclose(fraction, data.syserror)):
        return binning.sum(np.abs(np.asarray(data.syserror, dtype=float)))
    if fraction is None:
        fraction = np.full(binning.size, float(keyword(data, "SYS_ERR") or 0))
    return binning.extremes(fraction)[1] * np.abs(binning.sum(data.counts))


def gaussian_variance(data: DataPHA, binning: Binning) -> Array:
    """Return the variance of each bin's counts, with their systematic error."""
    return binning.sum(statistical_errors(data) ** 2) + systematic_errors(data, binning) ** 2


def unused_error_notes(part: Part, binning: Binning) -> list[str]:
    """Return what the user must know about the errors of a spectrum of Poisson counts."""
    data, unused = part.data, []
    if data.staterror is not None and not _look_poisson(data.counts, statistical_errors(data)):
        unused.append("statistical")
    if systematic_errors(data, binning).any():
        unused.append("systematic")
    if not unused:
        return []
    return [
        f"The {' and '.join(unused)} errors of {part} are not used: its counts are fitted by "
        "their Poisson likelihood, as with cstat."
    ]


def lost_file_notes(part: Part, errors_matter: bool) -> list[str]:
    """Say so if a spectrum's file may hold something that Sherpa has not kept, but is gone."""
    data = part.data
    needed = ["errors"] if errors_matter and not _declared_poisson(data) else []
    if any(np.ndim(scale) and (scale == 1).any() for scale in (data.backscal, data.areascal)):
        needed.append("zero scales")
    if not needed or not file_is_lost(data):
        return []
    return [
        f"The file {data.name} of {part} is not to be found, so any {' and '.join(needed)} in it "
        "that Sherpa has not kept are missed. Load the data set with load_spectrum from "
        "sherpa_bkgstats, which keeps them."
    ]
