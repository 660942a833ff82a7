"""Real responses and backgrounds for the benchmarks."""

import copy
import logging
import os
import warnings
from collections.abc import Iterable
from functools import cache
from itertools import chain
from pathlib import Path

import sherpa
from sherpa.astro.data import DataPHA
from sherpa.astro.ui.utils import Session

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.observed.fitter import ObservedFitter
from sherpa_bkgstats.plugin.convert.reading import read_inputs

BUNDLED = Path(sherpa.__file__).parent / "astro/datastack/tests/data"
# The public spectra that docs/files.md lists. They are not part of the project.
PUBLIC = Path(os.environ.get("BKGSTATS_SPECTRA", Path(__file__).parents[2] / "shared/spectra"))


def quiet() -> None:
    """Silence Sherpa's messages and the package's warnings."""
    logging.getLogger("sherpa").setLevel(logging.ERROR)
    warnings.simplefilter("ignore", bs.BkgStatsWarning)


@cache
def _read(path: Path) -> DataPHA:
    return Session().unpack_pha(str(path))


def read(path: Path) -> DataPHA:
    """Return a new copy of a spectrum. Its files are read once, since that takes half a second."""
    return copy.deepcopy(_read(path))


def load(path: Path = BUNDLED / "3c273.pi") -> Session:
    """Return a new session with a Chandra spectrum, ungrouped, in 0.5-7 keV."""
    session = Session()
    session.set_data(read(path))
    session.ungroup()
    session.get_data().quality = None
    session.notice(0.5, 7)
    return session


def fitter_of(session: Session, **options) -> ObservedFitter:
    """Return the fitter of a session's observed counts."""
    return ObservedFitter(read_inputs(None, (), session, options))


def print_table(heading: list[str], rows: Iterable[list[str]]) -> None:
    """Print a Markdown table."""
    for row in chain([heading, ["---"] * len(heading)], rows):
        print("| " + " | ".join(row) + " |", flush=True)
    print()
