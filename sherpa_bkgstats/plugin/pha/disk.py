"""The files behind a data set, and what Sherpa drops or overwrites of them in memory."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from sherpa.astro.data import DataPHA

from ...compiled import Array


def on_disk(name: str | Path) -> Path | None:
    """Return the file that Sherpa reads for a name, which may lack its ``.gz``."""
    return next((Path(path) for path in (name, f"{name}.gz") if os.path.isfile(path)), None)


def file_names(data: DataPHA) -> list[str]:
    """Return the names of a spectrum, its backgrounds and its response."""
    parts = [data, *map(data.get_background, data.background_ids), *data.get_response()]
    return [str(part.name) for part in parts if part is not None]


def keyword_on_file(path: Path, key: str) -> Any:
    """Return a keyword that Sherpa leaves out of the header that it keeps, or None."""
    with fits.open(on_disk(path)) as hdus:
        return next((hdu.header[key] for hdu in hdus[1:] if key in hdu.header), None)


def column_on_file(data: DataPHA, name: str) -> Array | None:
    """Return a column of the data set's file, if that still holds the same counts.

    STAT_ERR comes in counts, also from a file of rates.
    """
    if (path := on_disk(str(data.name))) is None:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Sherpa has read this file and had its say.
            with fits.open(path, memmap=False) as hdus:
                tables = [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU)]
                found = [_matching_column(table, data, name) for table in tables]
    except OSError:
        return None
    return next((column for column in found if column is not None), None)


def _matching_column(table: fits.BinTableHDU, data: DataPHA, name: str) -> Array | None:
    names = {column.upper() for column in table.columns.names}
    if name not in names or not names & {"COUNTS", "RATE"}:
        return None
    factor = 1.0 if "COUNTS" in names else float(table.header.get("EXPOSURE", 1.0))
    counts = factor * np.atleast_2d(table.data["COUNTS" if "COUNTS" in names else "RATE"])
    column = np.atleast_2d(table.data[name]).astype(float)
    if counts.shape[1] != data.counts.size or column.shape != counts.shape:
        return None
    same = np.isclose(counts, data.counts, rtol=1e-5, equal_nan=True).all(axis=1)
    if not same.any():
        return None
    return column[same.argmax()] * (factor if name == "STAT_ERR" else 1.0)
