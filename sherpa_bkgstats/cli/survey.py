"""Diagnosing a catalogue: which spectra are still to do, and running them."""

import json
import os
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..diagnostics.replicates.draws import choose_seed
from ..errors import BkgStatsError
from ..plugin.commands.loading import Setup
from ..report.files import check_destination
from .journal import Journal, reserved
from .pools import Outcomes, run_locally, run_on_dask
from .request import Request, xspec_settings
from .rows import FAILED, Row, is_current, survey_row, write_rows


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value))


def _same_request(kept: dict[str, Any], asked: dict[str, Any]) -> bool:
    """Compare requests. An option that the journal lacks is newer than it, so was not used."""
    return {**kept, "setup": _as_json(asdict(Setup(""))) | kept["setup"]} == asked


def _resume_or_start(
    journal: Journal, output: Path, request: Request, seed: int | None, xspec: list[str]
) -> dict[str, Any]:
    """Return the settings of the run, which are the journal's if it has results to keep."""
    asked, kept = _as_json(asdict(request)), journal.settings
    same = kept is not None and _same_request(kept["request"], asked)
    if kept and same and seed in (None, kept["seed"]) and kept.get("xspec", xspec) == xspec:
        return kept
    if any(row["status"] != FAILED for row in journal.rows.values()):
        odd = [line for line in (kept or {}).get("xspec", ()) if line not in xspec]
        detail = f" Its XSPEC had {'; '.join(odd)}." if odd else ""
        raise BkgStatsError(
            f"{output} belongs to a run with other settings, which {journal.path.name} holds."
            f"{detail} Repeat them to resume, or start again with --overwrite."
        )
    journal.start(settings := {"request": asked, "seed": choose_seed(seed), "xspec": xspec})
    return settings


def _distinct(files: Sequence[str], known: Iterable[str]) -> list[str]:
    """Return each file once, however it is spelt, and by its ``known`` name if it has one."""
    names = {os.path.abspath(name): name for name in known}
    return list(dict.fromkeys(names.setdefault(os.path.abspath(file), file) for file in files))


def _record(outcomes: Outcomes, journal: Journal, done: int, total: int) -> None:
    with tqdm(total=total, initial=done, unit=" spectra", disable=None) as bar, closing(outcomes):
        for file, row in outcomes:
            died = {"file": file, "status": FAILED, "message": "The worker died on this file."}
            journal.add(row or died)
            bar.update()


def run_survey(
    files: Sequence[str],
    request: Request,
    output: Path,
    seed: int | None,
    overwrite: bool,
    workers: int,
    scheduler: str | None,
    patience: float,
) -> tuple[list[Row], int]:
    """Diagnose the files that the journal lacks, and write the table.

    Return the rows, and how many of them were done before.
    """
    path = output.with_name(f"{output.name}.journal")
    check_destination(output, overwrite or path.exists(), (".ecsv",))
    with reserved(path):
        if overwrite:
            os.truncate(path, 0)
        journal = Journal(path)
        xspec = xspec_settings(request.setup)
        settings = _resume_or_start(journal, output, request, seed, xspec)
        files, base = _distinct(files, journal.rows), settings["seed"]
        left = [
            file
            for file in files
            if file not in journal.rows or not is_current(journal.rows[file], base, Path(file))
        ]
        if left:
            work = partial(survey_row, request, base, xspec, Path.cwd())
            outcomes = (
                run_on_dask(work, left, scheduler, patience)
                if scheduler
                else run_locally(work, left, workers)
            )
            _record(outcomes, journal, len(files) - len(left), len(files))
        # Rows of an earlier run with more files stay, so that the table never loses any.
        rows = [journal.rows[file] for file in dict.fromkeys([*files, *journal.rows])]
        write_rows(rows, settings, output)
    return rows, len(rows) - len(left)
