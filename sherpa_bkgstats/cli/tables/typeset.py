"""A survey's measurements rounded for a reader: as LaTeX, and as a web page."""

import html
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...report.document import plain
from ...report.latex import escaped, prose, table_lines
from ...report.measured.paragraph import percent
from ...report.measured.units import unit_latex
from ...report.rounding import Rounded, rounded
from ...report.webpage import STYLE
from ..analysis import ASYMPTOTIC, AT_LEAST
from .building import CREATOR, HELD

if TYPE_CHECKING:
    from astropy.table import Table

_ROWS_A_PAGE = 34
# In this size the errors are as large as the values, so the rows need more room.
_SMALL_TYPE = r"\tiny\setlength{\tabcolsep}{2pt}\renewcommand{\arraystretch}{1.9}"
_PLAIN_POWER = 2
_EXTRAPOLATED, _ASYMPTOTIC, _WARNED = "e", "a", "w"
_MARKS = {
    _ASYMPTOTIC: "Asymptotic, since it is beyond the reach of the simulation.",
    _EXTRAPOLATED: "Extrapolated beyond the fitted bins.",
    _WARNED: "The fit gave a warning.",
}
_TESTS = {"significance": "Sigma", "goodness": "Goodness", "method": "Method", "sound": "Sound"}
_WIDE_STYLE = """
body { max-width: none; overflow-wrap: normal; } p, li { max-width: 60em; }
table { table-layout: auto; width: auto; } th, td { white-space: nowrap; }
td:first-child { white-space: pre; } th small { font-weight: normal; }
.errors { display: inline-block; vertical-align: middle; font-size: 75%; line-height: 1.1; }
"""
_LATEX_AS_HTML = {
    r"\$": "",
    r"_\{(-.*?)\}\^\{(\+.*?)\}": r' <span class="errors">\2<br>\1</span>',
    r"\\times 10\^\{(.*?)\}": r"&times; 10<sup>\1</sup>",
    "-": "&minus;",
}


class _Cell(NamedTuple):
    content: str | Rounded
    mark: str = ""


def _get(row: Any, name: str) -> Any:
    return None if name not in row.colnames or row[name] is np.ma.masked else row[name]


def _shown(table: "Table") -> list[str]:
    """Return the catalogue's own values, the quantities and the tests."""
    names = table.colnames
    held = [name for name in names if table[name].description.endswith(HELD)]
    measured = [name for name in names if f"{name}_limit" in names]
    return ["source", *held, *measured, *(name for name in _TESTS if name in names)]


def _power(table: "Table", name: str) -> int:
    """Return the power of ten that goes from a quantity's cells to its heading, to save room."""
    if f"{name}_limit" not in table.colnames:
        return 0
    sizes = np.abs(np.ma.compressed(table[name]))
    power = math.floor(np.log10(np.median(sizes[sizes > 0]))) if (sizes > 0).any() else 0
    return 0 if abs(power) <= _PLAIN_POWER else power


def _cell(row: Any, name: str, power: int) -> _Cell:
    if (value := _get(row, name)) is None:
        return _Cell(row["status"] if name == "method" else "")
    if f"{name}_limit" in row.colnames:
        best, low, high = (row[name + end] / 10.0**power for end in ("", "_low", "_high"))
        digits = rounded(best, low, high, _get(row, f"{name}_limit") or None)
        return _Cell(digits, _EXTRAPOLATED * bool(_get(row, f"{name}_extrapolated")))
    if name == "significance":
        kind = row["significance_kind"]
        bound = Rounded(f"{math.floor(10 * value) / 10:.1f}", relation=">")
        digits = bound if kind == AT_LEAST else Rounded(f"{value:.1f}")
        return _Cell(digits, _ASYMPTOTIC * (kind == ASYMPTOTIC))
    if name == "sound":
        return _Cell("yes" if value else "undecided" if row["undecided"] else "no")
    if name == "goodness":
        return _Cell(f"{value:.2g}")
    if name == "source":
        return _Cell(str(value), _WARNED * bool(_get(row, "message")))
    return _Cell(value if isinstance(value, str) else f"{value:g}")


def _cells(table: "Table") -> list[list[_Cell]]:
    powers = {name: _power(table, name) for name in _shown(table)}
    return [[_cell(row, name, power) for name, power in powers.items()] for row in table]


def _unit(table: "Table", name: str) -> str:
    """Return a column's unit as FITS writes it, after any power of ten."""
    unit, power = table[name].unit, _power(table, name)
    try:
        text = "" if unit is None else unit.to_string("fits")
    except ValueError:
        text = str(unit)
    return f"10**{power} {text}".strip() if power else text


def _caption(table: "Table") -> str:
    request, names = table.meta["request"], _shown(table)
    fluxes = [n for n in names if n == "flux" or f"{n}_extrapolated" in table.colnames]
    sentences = [
        f"Best fits of {request['setup']['model']}, with {percent(request['confidence'])} "
        "intervals that were calibrated by simulation.",
        *(f'"{n}" is {table[n].description.removeprefix("Best fit of ")}.' for n in fluxes),
        "Sigma is the source's significance, and goodness the fit's p-value. The method is the "
        "treatment of the background, which is sound if it was shown to add little bias.",
    ]
    if request["scale_error"]:
        sentences.append(
            f"The background's scale has an error of {percent(request['scale_error'])}."
        )
    return " ".join(sentences)


def _origin(table: "Table") -> list[str]:
    versions = ", ".join(f"{name} {number}" for name, number in table.meta["versions"].items())
    xspec = [f"XSPEC: {'; '.join(table.meta['xspec'])}."] * bool(table.meta["xspec"])
    return [f"Written by {CREATOR} with the seed {table.meta['seed']}: {versions}.", *xspec]


def _warnings(table: "Table") -> Iterator[str]:
    return (f"{row['source']}: {row['message']}" for row in table if _get(row, "message"))


def _marks(rows: list[list[_Cell]]) -> dict[str, str]:
    used = {cell.mark for row in rows for cell in row}
    return {mark: meaning for mark, meaning in _MARKS.items() if mark in used}


def _latex(cell: _Cell) -> str:
    text = escaped(cell.content) if isinstance(cell.content, str) else cell.content.latex
    return (text or "--") + rf"\,$^{{\rm {cell.mark}}}$" * bool(cell.mark)


def _unit_latex(unit: str) -> str:
    """Set a long unit on two lines, so that it does not widen its column."""
    words = unit.split()
    halves = (unit_latex(" ".join(half)) for half in (words[:-2], words[-2:]))
    return r"\shortstack{" + r"\\".join(halves) + "}" if words[2:] else unit_latex(unit)


def write_latex(table: "Table", path: Path) -> None:
    """Write a table for each page of sources. It needs no packages."""
    names = _shown(table)
    rows = _cells(table)
    heading = [escaped(_TESTS.get(name, name)) for name in names]
    units = [_unit_latex(_unit(table, name)) for name in names]
    caption = prose(_caption(table))
    caption += "".join(rf" $^{{\rm {mark}}}${text}" for mark, text in _marks(rows).items())
    lines = [f"% {escaped(line)}" for line in (*_origin(table), *_warnings(table))]
    for first in range(0, len(rows), _ROWS_A_PAGE):
        body = [[*map(_latex, row)] for row in rows[first : first + _ROWS_A_PAGE]]
        columns = "l" + "c" * (len(names) - 1)
        page = table_lines("table*", "Continued." if first else caption, columns, heading, body)
        page.insert(page.index(" & ".join(heading) + r" \\") + 1, " & ".join(units) + r" \\")
        page.insert(page.index(rf"\begin{{tabular}}{{{columns}}}"), _SMALL_TYPE)
        lines += [r"\clearpage\addtocounter{table}{-1}"] * bool(first) + page
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _html(cell: _Cell) -> str:
    mark = f" <sup>{cell.mark}</sup>" * bool(cell.mark)
    if isinstance(cell.content, str):
        return html.escape(cell.content) + mark
    text = html.escape(cell.content.latex)
    for latex, markup in _LATEX_AS_HTML.items():
        text = re.sub(latex, markup, text)
    return text + mark


def _unit_html(unit: str) -> str:
    return re.sub(r"(?:\*\*|(?<=[A-Za-z]))(-?\d+)", r"<sup>\1</sup>", html.escape(unit))


def write_webpage(table: "Table", path: Path) -> None:
    """Write one page that needs no other file."""
    names = _shown(table)
    rows = _cells(table)
    heading = "".join(
        f'<th title="{html.escape(table[name].description)}">{html.escape(_TESTS.get(name, name))}'
        f"<br><small>{_unit_html(_unit(table, name))}&nbsp;</small></th>"
        for name in names
    )
    title = f"Measurements of {len(table):,} source{'s' * (len(table) != 1)}"
    page = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        f"<title>{title}</title><style>{STYLE}{_WIDE_STYLE}</style></head><body>",
        f"<h1>{title}</h1><p>{html.escape(plain(_caption(table)))}</p><table><tr>{heading}</tr>",
        *("<tr>" + "".join(f"<td>{_html(cell)}</td>" for cell in row) + "</tr>" for row in rows),
        "</table>",
        *(f"<p><sup>{mark}</sup> {text}</p>" for mark, text in _marks(rows).items()),
        "<ul>",
        *(f"<li>{html.escape(line)}</li>" for line in _warnings(table)),
        "</ul>",
        *(f"<p>{html.escape(plain(line))}</p>" for line in _origin(table)),
        "</body></html>",
    ]
    path.write_text("\n".join(page) + "\n", encoding="utf-8")
