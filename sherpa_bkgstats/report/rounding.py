"""Intervals rounded to their precision, as text, LaTeX and HTML."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

# Numbers within these powers of ten are written out.
_PLAIN_POWERS = range(-2, 4)
# A limit whose Monte Carlo error is not known has this many digits, and none has more than this.
_LIMIT_DIGITS, _MOST_DIGITS = 3, 8
# An interval is given by its ends if their ratio is over this, or that of one error to all else.
_WIDE = 100.0


class _Notation(NamedTuple):
    """How to write a limit's sign, the errors and a power of ten, and how to finish a number."""

    relations: dict[str, str]
    errors: str
    power: str
    number: Callable[[str], str]


def with_minus_signs(page: str) -> str:
    """Give the negative numbers of some HTML their minus signs."""
    return re.sub(r"-(?=\d)", "&minus;", page)


_STACKED = "display:inline-block;vertical-align:middle;font-size:75%;line-height:1.1"
_TEXT = _Notation({"<": "< ", ">": "> "}, " -{minus} +{plus}", "e{}", str)
_LATEX = _Notation(
    {"<": "<", ">": ">"}, "_{{-{minus}}}^{{+{plus}}}", r" \times 10^{{{}}}", "${}$".format
)
_HTML = _Notation(
    {"<": "&lt; ", ">": "&gt; "},
    f'<span style="{_STACKED}">+{{plus}}<br>-{{minus}}</span>',
    " &times; 10<sup>{}</sup>",
    with_minus_signs,
)


def _power(number: float) -> int:
    return math.floor(math.log10(abs(number))) if number else 0


def decimals(number: float, count: int, sign: str = "") -> str:
    """Write a number to some decimals, with no minus on a zero. ``sign="+"`` shows a plus."""
    return f"{round(number, count) + 0.0:{sign}.{max(count, 0)}f}"


def signed_estimate(value: float, error: float, most: int) -> str:
    """Write a value with its sign and error, to two digits of the error or to ``most`` decimals."""
    count = min(most, 1 - _power(error)) if 0 < error < math.inf else most
    return f"{decimals(value, count, '+')} +/- {decimals(error, count)}"


def _digits(number: float, last: int, power: int) -> str:
    """Write a number in units of 10 ** ``power``, down to the digit of 10 ** ``last``."""
    return decimals(number / 10.0**power, power - last)


@dataclass(frozen=True)
class Rounded:
    """The digits of an interval: a value with ``minus`` and ``plus``, or a ``relation`` to it.

    One that spans orders of magnitude has its ``ends`` instead, which errors would round away.
    """

    value: str = ""
    minus: str = ""
    plus: str = ""
    relation: str = ""
    power: int = 0
    ends: tuple["Rounded", ...] = ()

    def _written(self, notation: _Notation) -> str:
        if not self.value:
            return "unconstrained"
        digits = notation.relations.get(self.relation, "") + self.value
        if self.minus:
            digits += notation.errors.format(minus=self.minus, plus=self.plus)
        if self.power:
            digits = (f"({digits})" if self.minus else digits) + notation.power.format(self.power)
        ends = " to ".join(end._written(notation) for end in self.ends)
        return notation.number(digits) + (ends and f" ({ends})")

    @property
    def text(self) -> str:
        """As in ``(1.24 -0.22 +0.25)e-13`` or ``< 0.33``."""
        return self._written(_TEXT)

    @property
    def latex(self) -> str:
        """The same for LaTeX, with its dollar signs."""
        return self._written(_LATEX)

    @property
    def html(self) -> str:
        """The same for a web page."""
        return self._written(_HTML)


def _shown_power(size: float) -> int:
    return 0 if _power(size) in _PLAIN_POWERS else _power(size)


def _number(number: float, ndigits: int) -> Rounded:
    number = float(f"{number:.{ndigits - 1}e}")
    power = _shown_power(number)
    return Rounded(_digits(number, _power(number) + 1 - ndigits, power), power=power)


def _rounded_limit(end: float, upper: bool, error: float) -> Rounded:
    """Round a limit outward, to the first digit that its Monte Carlo error touches."""
    last = _power(end) + 1 - _LIMIT_DIGITS
    if error > 0:
        last = max(min(_power(3 * error), _power(end) - 1), _power(end) + 1 - _MOST_DIGITS)
    steps = round(end / 10.0**last, 6)
    end = (math.ceil(steps) if upper else math.floor(steps)) * 10.0**last
    power = _shown_power(end)
    return Rounded(_digits(end, last, power), relation="<" if upper else ">", power=power)


def rounded(
    value: float, low: float, high: float, limit: str | None = None, error: float = 0.0
) -> Rounded:
    """Round an interval to two digits of its smaller error, or as a ``limit``.

    ``error`` is the Monte Carlo error of a limit, if that is known.
    """
    if limit in ("upper", "lower"):
        return _rounded_limit(high if limit == "upper" else low, limit == "upper", error)
    if limit or not all(map(math.isfinite, (value, low, high))):
        return Rounded()
    errors = value - low, high - value
    least = min((e for e in errors if e > 0), default=0.0)
    power = _shown_power(size := max(abs(value), least))
    if 0 < _WIDE * low < high or max(errors) > _WIDE * size:
        return replace(_number(value, 2), ends=(_number(low, 2), _number(high, 2)))
    if not least:
        return _number(value, _LIMIT_DIGITS)
    last = max(_power(float(f"{least:.1e}")) - 1, _power(size) + 1 - _MOST_DIGITS)
    # An error that dwarfs the other keeps three digits.
    minus, plus = (_digits(e, max(last, _power(e) - 2) if e else last, power) for e in errors)
    return Rounded(_digits(value, last, power), minus, plus, power=power)
