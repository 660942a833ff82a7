"""A `Diagnosis` as a LaTeX table, which needs no packages."""

import math
import re
from pathlib import Path

from ..diagnostics.bias.diagnosis import Diagnosis
from ..diagnostics.bias.pairing import Excess
from ..diagnostics.bias.summaries import Bias, Spread
from .document import plain
from .reports import data_names, flux_lines, xspec_lines
from .rounding import decimals, rounded

_SPECIAL = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}",
    "*": "{*}",
}  # fmt: skip
# The letters beyond ASCII that LaTeX's default fonts have.
_LETTERS = set(map(chr, range(0xC0, 0x100))) - set("ÐðÞþ")


def escaped(text: str) -> str:
    """Return text as LaTeX's own. A code point stands in for what it cannot set."""
    settable = (c if c.isascii() or c in _LETTERS else f"U+{ord(c):04X}" for c in plain(text))
    return re.sub("-(?=-)", "-{}", "".join(_SPECIAL.get(c, c) for c in settable))


def _spread(own: Spread, factor: float = 1.0) -> str:
    """Set a distribution to one decimal, which suits a percentage or a statistic."""
    if not math.isfinite(own.median):
        return "--"
    median, low, high = (factor * value for value in (own.median, own.low, own.high))
    return f"${decimals(median, 1)}^{{+{high - median:.1f}}}_{{-{median - low:.1f}}}$"


def _offset(own: Spread) -> str:
    digits = rounded(own.median, own.low, own.high)
    return digits.latex if digits.value else "--"


def _sigma(bias: Bias | Excess | None) -> str:
    return f"${decimals(bias.sigma, 2, '+')}$" if bias and math.isfinite(bias.sigma) else "--"


def prose(text: str) -> str:
    """Return sentences as LaTeX's own, with its quotation marks, dashes and plus-minus signs."""
    quoted = re.sub(r'"(.*?)"', r"``\1''", escaped(text))
    return re.sub(r"(?<=\d)-(?=[\d.]+[ ,])", "--", quoted).replace("+/-", r"$\pm$")


def table_lines(
    environment: str, caption: str, columns: str, heading: list[str], rows: list[list[str]]
) -> list[str]:
    """Return the lines of a floating table, whose text is LaTeX already."""
    return [
        rf"\begin{{{environment}}}", r"\centering", rf"\caption{{{caption}}}", r"\smallskip",
        r"\renewcommand{\arraystretch}{1.25}", rf"\begin{{tabular}}{{{columns}}}",
        r"\hline", " & ".join(heading) + r" \\",
        r"\hline", *(" & ".join(row) + r" \\" for row in rows),
        r"\hline", r"\end{tabular}", rf"\end{{{environment}}}",
    ]  # fmt: skip


def write_latex(d: Diagnosis, path: Path) -> None:
    """Write the table."""
    results, rows = list(d.all_results.values()), []
    for name in d.comparison.quantities:
        biases = [result.bias[name] for result in results]
        if d.suits_percentage(name):
            percent = [_spread(b, 100) for b in biases]
            rows.append([rf"Bias of {escaped(name)} (\%)", *percent])
        else:
            rows.append([f"Offset of {escaped(name)}", *(_offset(b.offset) for b in biases)])
        rows.append([r"\quad in units of the scatter", *map(_sigma, biases)])
        if d.reference:
            excesses = [_sigma(result.excess.get(name)) for result in results]
            rows.append([r"\quad over the reference", *excesses])
        if name in results[0].coverage:
            rows.append(
                [r"\quad coverage (\%)", *(f"{100 * r.coverage[name]:.1f}" for r in results)]
            )
    rows += [
        ["Minimum statistic", *(_spread(result.statistic) for result in results)],
        [
            "df, source region",
            *(rf"${r.df.source:.1f} \pm {r.df.source_error:.1f}$" for r in results),
        ],
        ["df, both regions", *(rf"${r.df.total:.1f} \pm {r.df.error:.1f}$" for r in results)],
        ["Not converged", *(str(result.failed) for result in results)],
    ]
    band = d.comparison.provenance.band
    flux = "in counts" if band is None else f"for {band[0]:.3g}--{band[1]:.3g}~keV"
    names = escaped(data_names(d.comparison.provenance))
    caption = (
        f"Background methods on {d.nsim} simulated copies of {names} "
        f"(seed {d.seed}). Bias and statistic are medians, with the distances to the 16th and 84th "
        f"percentiles; df is Efron's. The flux is {flux}."
    )
    if any("$ to $" in cell for row in rows for cell in row):
        caption += " Percentiles that lie orders of magnitude apart are given in brackets."
    caption += "".join(f" {prose(line)}" for line in flux_lines(d.comparison.fluxes))
    if d.reference:
        caption += " The reference is a fit that knows the true background."
    lines = [
        *(f"% {escaped(line)}" for line in xspec_lines(d.comparison)),
        *(f"% Warning: {escaped(note)}" for note in d.notes),
        *table_lines("table*", caption, "l" + "r" * len(results), ["", *d.all_results], rows),
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
