"""File names as X-ray software writes them: ``a.pha{2}`` for a row, ``a.pi[...]`` for a filter."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from sherpa.astro.data import DataPHA


@dataclass(frozen=True)
class FileName:
    """A path, any CIAO filter in its brackets, and any row, which counts from 1."""

    path: str
    filter: str = ""
    row: int | None = None


def _existing(path: str) -> Path | None:
    return next((Path(name) for name in (path, f"{path}.gz") if os.path.isfile(name)), None)


def split_name(name: str | Path) -> FileName:
    """Take a name apart, unless a file has that very name."""
    parts = re.fullmatch(r"(.+?)(\[[^/]*\])?(?:\{(\d+)\})?", str(name))
    if parts is None or _existing(str(name)):
        return FileName(str(name))
    return FileName(parts[1], parts[2] or "", None if parts[3] is None else int(parts[3]))


def on_disk(name: str | Path) -> Path | None:
    """Return the file that is read for a name, which may lack its ``.gz``."""
    return _existing(split_name(name).path)


def file_names(data: DataPHA) -> list[str]:
    """Return the names of a spectrum, its backgrounds and its response."""
    parts = [data, *map(data.get_background, data.background_ids), *data.get_response()]
    return [str(part.name) for part in parts if part is not None]
