"""The FITS tables of OGIP files, of type I (one spectrum) or type II (one in each row)."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ...compiled import Array


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """Open a file without astropy's complaints about its keywords."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        with fits.open(path, memmap=False) as hdus:
            yield hdus


def column_names(hdu: Any) -> set[str]:
    """Return the names of a block's columns, in capitals."""
    # The header is far quicker to ask than the columns, which astropy would first have to build.
    count = hdu.header["TFIELDS"] if isinstance(hdu, fits.BinTableHDU) else 0
    return {str(hdu.header.get(f"TTYPE{k + 1}", "")).strip().upper() for k in range(count)}


def spectrum_tables(hdus: Iterable[Any]) -> Iterator[fits.BinTableHDU]:
    """Yield the blocks that hold spectra. A file's later blocks are only read on demand."""
    return (hdu for hdu in hdus if column_names(hdu) & {"COUNTS", "RATE"})


@dataclass(frozen=True)
class Entry:
    """One spectrum or ARF in a table. ``index`` is its row from 0, or None in a type I table."""

    table: fits.BinTableHDU
    index: int | None

    def get(self, name: str) -> Any:
        """Return a value or a vector, which OGIP allows as a column or as a keyword; or None."""
        if name not in column_names(self.table):
            return self.table.header.get(name)
        column = self.table.data[name]
        return column if self.index is None else column[self.index]

    def numbers(self, name: str) -> Any:
        """Return `get` in double precision."""
        return None if (value := self.get(name)) is None else np.array(value, dtype=float)[()]

    def in_counts(self, name: str) -> Array | None:
        """Return COUNTS or STAT_ERR in counts, also from a table of rates."""
        if "COUNTS" in column_names(self.table):
            return self.numbers(name)
        rate = self.numbers("RATE" if name == "COUNTS" else name)
        return None if rate is None else rate * (self.numbers("EXPOSURE") or 1.0)


def entries(table: fits.BinTableHDU) -> list[Entry]:
    """Return all that a table holds."""
    main = next(name for name in ("COUNTS", "RATE", "SPECRESP") if name in column_names(table))
    if table.data[main].ndim == 1:
        return [Entry(table, None)]
    return [Entry(table, index) for index in range(len(table.data))]
