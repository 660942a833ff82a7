"""The columns of a PHA file that Sherpa drops or overwrites in memory.

They are read once, and then kept with the data set. So they outlast the file and the working
directory, and go with the data set through ``copy_data`` and ``save``.
"""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from sherpa.astro.data import DataPHA

from ...compiled import Array
from ..patches.data import attached
from .names import on_disk, split_name
from .ogip_tables import entries, open_fits, spectrum_tables

_ERRORS = ("STAT_ERR", "SYS_ERR")
_SCALES = ("BACKSCAL", "AREASCAL")
# The working directories so far, latest last. Sherpa keeps a file's name as it was typed.
_folders = [os.environ.get("PWD", "")]


def _note_folder() -> None:
    with suppress(OSError):  # It may have been deleted.
        folder = os.getcwd()
        _folders[:] = [*(other for other in _folders if other != folder), folder]


_note_folder()


def _same_counts(counts: Array | None, data: DataPHA) -> bool:
    if counts is None or np.shape(counts) != data.counts.shape:
        return False
    return np.allclose(counts, data.counts, rtol=1e-5, equal_nan=True)


def _columns_in(path: Path, data: DataPHA) -> dict[str, Any] | None:
    """Return the columns of that spectrum of a file which has the data set's counts."""
    row = split_name(data.name).row
    with suppress(OSError, ValueError), open_fits(path) as hdus:
        for entry in (entry for table in spectrum_tables(hdus) for entry in entries(table)):
            named = row is None or entry.index in (None, row - 1)
            if named and _same_counts(entry.in_counts("COUNTS"), data):
                columns = {name: entry.numbers(name) for name in ("SYS_ERR", *_SCALES)}
                return columns | {name: entry.in_counts(name) for name in ("COUNTS", "STAT_ERR")}
    return None


def _columns(data: DataPHA) -> dict[str, Any]:
    if not (kept := attached(data)):
        _note_folder()
        found = (on_disk(os.path.join(folder, str(data.name))) for folder in reversed(_folders))
        paths = [path for path in dict.fromkeys(found) if path is not None]
        columns = next(filter(None, (_columns_in(path, data) for path in paths)), {})
        # Only a spectrum that came from a file has DETCHANS.
        kept.update(columns, lost=not paths and "DETCHANS" in (data.header or {}))
    return kept


def file_is_lost(data: DataPHA) -> bool:
    """Tell whether the data set came from a file that could not be found when first needed."""
    return _columns(data)["lost"]


def column_on_file(data: DataPHA, name: str) -> Array | None:
    """Return a column of the data set's file, with a value for each channel, or None.

    STAT_ERR comes in counts. Errors are not returned once the counts have been changed.
    """
    columns = _columns(data)
    if columns.get(name) is None or (name in _ERRORS and not _same_counts(columns["COUNTS"], data)):
        return None
    return np.broadcast_to(columns[name], data.counts.shape)
