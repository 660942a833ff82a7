"""A `Measurement` as it prints, and as an astropy table."""

import math
from typing import TYPE_CHECKING, Any

from ...diagnostics.inference.intervals import Interval
from ...diagnostics.inference.measurement import Measurement
from ...presentation import as_table
from ..document import Document, Grid, Typeset, note_lines, plain, report
from ..reports import data_names, flux_lines
from ..rounding import Rounded, rounded
from ..tables import origin_of, table_of
from .paragraph import percent
from .units import unit_html

if TYPE_CHECKING:
    from astropy.table import Table

_COLUMNS = {
    "name": "the parameter or flux",
    "value": "the best fit",
    "low": "the interval's lower end",
    "high": "the interval's upper end",
    "limit": "upper, lower or unconstrained if an end is open",
    "unit": "the unit of the value, the ends and their errors",
    "low_error": "the Monte Carlo error of the lower end",
    "high_error": "the Monte Carlo error of the upper end",
    "extrapolated": "whether a flux's band reaches beyond the fitted bins",
    "bias_sigma": "the best fit's median bias, in units of its scatter",
    "excess": "the part of that which the background method adds",
    "description": "what the quantity is",
}


def digits_of(interval: Interval) -> Rounded:
    """Round an interval for a table."""
    error = interval.high_error if interval.limit == "upper" else interval.low_error
    return rounded(interval.value, interval.low, interval.high, interval.limit, error)


def _noise_line(m: Measurement) -> str:
    shares = {
        name: (low + high) / (own.high - own.low)
        for name, own in m.items()
        if (low := own.low_error) + (high := own.high_error) and own.limit is None
    }
    line = f"Model evaluation: {m.route}. The seed is {m.seed}."
    if shares:
        worst = max(shares, key=shares.__getitem__)
        line += f" The errors' own Monte Carlo error is up to {shares[worst]:.0%} ({plain(worst)})."
    return line


@report
def measurement_report(m: Measurement) -> Document:
    """Report the intervals, and how they were found."""
    rows = []
    for name, own in m.items():
        digits, unit = digits_of(own), plain(own.unit)
        cells = Typeset(digits.text, digits.html), Typeset(unit, unit_html(unit))
        rows.append([plain(name), *cells])
    lines = [*flux_lines(m.fluxes), _noise_line(m)]
    return [
        f"Measurement of {data_names(m.provenance)} by the {m.method} method",
        Grid(f"Best fits with {percent(m.confidence)} intervals", [["", "value", "unit"], *rows]),
        "\n".join(lines),
        m.paragraph,
        *note_lines(m.notes),
    ]


@as_table.register(Measurement)
def _measurement_table(m: Measurement) -> "Table":
    rows = []
    for name, own in m.items():
        row: dict[str, Any] = vars(own) | {"name": name, "limit": own.limit or ""}
        row["bias_sigma"] = m.bias.bias[name].sigma if m.bias else math.nan
        row["excess"] = m.bias.excess[name].sigma if m.bias else math.nan
        rows.append({column: row[column] for column in _COLUMNS})
    meta = {
        "method": m.method,
        "confidence": m.confidence,
        "statistic": m.fit.statistic,
        "nsim": m.nsim,
        "seed": m.seed,
        "paragraph": m.paragraph,
        **origin_of(m.provenance),
        "warnings": list(m.notes),
        "versions": dict(m.versions),
    }
    table = table_of(rows, meta)
    for column, description in _COLUMNS.items():
        table[column].description = description
    return table
