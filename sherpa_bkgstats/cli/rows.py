"""A survey's row for one spectrum, and the table of them."""

import hashlib
import os
import threading
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..diagnostics.bias.diagnosis import Diagnosis
from ..errors import BkgStatsError, NotDetectedError
from ..plugin.commands.loading import open_spectrum
from ..plugin.pha.names import file_names, on_disk, split_name
from ..report.document import plain
from ..report.files import write_atomically
from ..report.tables import method_figures, reference_figures
from ..version import package_versions
from .request import Request, diagnose_session, one_line, prepared

Row = dict[str, Any]
OK, NOT_DETECTED, FAILED = "ok", "not detected", "failed"
# For the journal alone: a digest of each file that was read, by its path from the spectrum's.
_INPUTS = "inputs"
# A Dask worker may run several threads, but Sherpa's models are not safe in them.
_ONE_AT_A_TIME = threading.Lock()


def _content(path: Path) -> bytes:
    try:
        return (on_disk(path) or path).read_bytes()
    except (OSError, ValueError):
        return b""


def spectrum_seed(seed: int, path: Path) -> int:
    """Return a seed made of the survey's and of the file's bytes, whatever its name or place."""
    name = split_name(path)
    part = f"{name.filter}{'' if name.row is None else name.row}".encode()
    return int.from_bytes(hashlib.sha256(b"%d:" % seed + _content(path) + part).digest()[:7], "big")


@lru_cache(maxsize=64)
def _digest_as_of(path: Path, *stamp: int) -> str:
    return hashlib.sha256(_content(path)).hexdigest()[:16]


def _digest(name: str | Path) -> str | None:
    """Return a file's digest. A response that many spectra share is read once."""
    if (path := on_disk(name)) is None:
        return None
    status = path.stat()
    return _digest_as_of(path.resolve(), status.st_size, status.st_ctime_ns)


def is_current(row: Row, seed: int, path: Path) -> bool:
    """Tell whether a row is that of the files as they are now. A failed one may be mended since."""
    if row["status"] == FAILED or row["seed"] != spectrum_seed(seed, path):
        return False
    inputs = row.get(_INPUTS, {})
    return all(_digest(path.parent / name) == digest for name, digest in inputs.items())


def _figures(d: Diagnosis) -> Row:
    spectrum = d.comparison.spectrum
    row: Row = {"recommended": d.recommended, "reliable": d.reliable, "reason": d.reason}
    row |= dict(zip(("band_low", "band_high"), d.comparison.provenance.band or (), strict=False))
    row["bins"] = spectrum.nbins
    row["source_counts"] = float(spectrum.source.sum())
    row["background_counts"] = float(spectrum.background.sum())
    for method in d:
        row |= {f"{method}_{name}": value for name, value in method_figures(d, method).items()}
    return row | {"undecided": d.undecided} | reference_figures(d)


def _check_xspec(d: Diagnosis, wanted: Sequence[str]) -> None:
    """Keep out a row from a worker whose XSPEC is not the survey's."""
    if odd := [line for line in d.comparison.provenance.xspec if line not in wanted]:
        raise BkgStatsError(
            f"This worker's XSPEC has {'; '.join(odd)}, unlike the survey's. Give all workers one "
            "XSPEC, and set --abund and --xsect."
        )


def survey_row(request: Request, seed: int, xspec: Sequence[str], folder: Path, file: str) -> Row:
    """Return one spectrum's row. Whatever goes wrong becomes its status and message."""
    path = folder / file
    row: Row = {"file": file, "seed": spectrum_seed(seed, path)}
    try:
        with _ONE_AT_A_TIME, prepared(request.setup):
            session = open_spectrum(path, request.setup)
            home = path.parent.resolve()
            row[_INPUTS] = {
                os.path.relpath(Path(name).parent.resolve() / Path(name).name, home): _digest(name)
                for name in [*file_names(session.get_data()), *dict(request.setup.tables).values()]
            }
            d = diagnose_session(session, request, row["seed"])
        _check_xspec(d, xspec)
        return row | {"status": OK, "message": " ".join(d.notes)} | _figures(d)
    except Exception as error:
        status = NOT_DETECTED if isinstance(error, NotDetectedError) else FAILED
        return row | {"status": status, "message": one_line(error)}


def write_rows(rows: Sequence[Row], settings: dict[str, Any], path: Path) -> None:
    """Write the table. What a row lacks is masked."""
    from astropy.table import MaskedColumn, Table

    table = Table(meta={**settings, "versions": dict(package_versions())})
    first = ("file", "status", "recommended", "reliable", "reason", "message")
    names = [name for row in rows for name in row if name != _INPUTS]
    for name in dict.fromkeys([*first, *names]):
        filler = type(next((row[name] for row in rows if name in row), ""))()
        values = [row.get(name, filler) for row in rows]
        if isinstance(filler, str):
            # ECSV would read a row that starts with # as a comment.
            values = [
                f"./{v}" if name == "file" and v.startswith("#") else v for v in map(plain, values)
            ]
        table[name] = MaskedColumn(np.array(values), mask=[name not in row for row in rows])
    write_atomically(path, lambda draft: table.write(draft, format="ascii.ecsv"))
