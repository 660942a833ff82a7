"""Units as FITS writes them, set for LaTeX and for HTML."""

import html
import re
from collections.abc import Callable

from ..latex import escaped
from ..rounding import with_minus_signs

_UNIT_PART = re.compile(r"(10\*\*|[A-Za-z]+)(-?\d+)")


def _unit_words(unit: str, escape: Callable[[str], str], power: str) -> list[str]:
    """Set each word of a unit that is written as FITS does; ``power`` formats an exponent."""
    words = ((word, _UNIT_PART.fullmatch(word)) for word in unit.split())
    return [
        found[1].rstrip("*") + power.format(found[2]) if found else escape(word)
        for word, found in words
    ]


def unit_latex(unit: str) -> str:
    """Set a unit such as ``10**22 cm-2`` for LaTeX."""
    return r"\,".join(_unit_words(unit, escaped, "$^{{{}}}$"))


def unit_html(unit: str) -> str:
    """Set it for a web page."""
    return with_minus_signs(" ".join(_unit_words(unit, html.escape, "<sup>{}</sup>")))
