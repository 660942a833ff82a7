"""Laying a model's tables and matrices out as the flat arrays that the compiled fold reads."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from ...compiled import Array
from ...vectors import aligned_zeros, nonzero_spans, padded
from ..decomposition.absorption import ClosedForm
from ..decomposition.components import Component
from ..model import Factor, Term
from ..response import OFFSET
from .folding import (
    DIVIDED,
    DIVIDING,
    FORMULA,
    LINEAR_TABLE,
    LOG_TABLE,
    NO_AMPLITUDE,
    PANEL,
    SHIFTED_TABLE,
    TRUE_MODEL,
    UNDIVIDED,
    WHOLE,
    PackedModel,
)
from .interpolation import Table, warped

# A run of bins may begin and end within a panel, and the flux and the total may lie in two more.
_SPARE_PANELS = 4


class NodeMatrix(NamedTuple):
    """A matrix from a few nodes, with ``bands`` into its ``rows`` as a `Response` has them."""

    rows: Array
    bands: Array
    npanels: int  # the most that a replicate's rows can fill

    @classmethod
    def of(cls, matrix: Array) -> "NodeMatrix":
        """Store a matrix of the bins and the flux. Other data sets' bins share a row of zeros."""
        used = np.flatnonzero(matrix.any(axis=1))
        rows = np.vstack([matrix[used], matrix[:-1].sum(axis=0), np.zeros(matrix.shape[1])])
        places = np.full(len(matrix) + 2, used.size + 1)
        places[used], places[-2] = np.arange(used.size), used.size
        bands = np.c_[padded(matrix.shape[1]) * places, nonzero_spans(rows)[places]]
        bins = used[used < len(matrix) - 1]
        return cls(rows, bands, (int(np.ptp(bins)) if bins.size else 0) // PANEL + _SPARE_PANELS)

    @property
    def nnodes(self) -> int:
        """The number of nodes."""
        return int(self.rows.shape[1])


class Form(NamedTuple):
    """One way to fold a term. It calls the factors that have no table.

    It takes all energies and the term's response, unless its tables are reduced to a few nodes with
    a ``matrix`` of their own. It serves only within ``box``. With ``originals`` it calls the true
    absorbers, and not their closed forms.
    """

    tables: Mapping[Factor, Table]
    role: int = WHOLE
    matrix: NodeMatrix | None = None
    box: Mapping[str, tuple[float, float]] = {}
    originals: bool = False

    def serves(self, values: Mapping[str, Array]) -> Array:
        """Mark the points that lie in the form's box."""
        inside = np.ones(np.shape(next(iter(values.values()))), dtype=bool)
        for name, (low, high) in self.box.items():
            inside &= (low <= values[name]) & (values[name] <= high)
        return inside


def _joined(parts: Sequence[Array]) -> Array:
    """Put the rows of some arrays end to end, each padded to whole vectors."""
    sizes = [len(part) * padded(part.shape[1]) for part in parts]
    whole = aligned_zeros(sum(sizes))
    for part, room in zip(parts, np.split(whole, np.cumsum(sizes, dtype=int)), strict=False):
        room.reshape(len(part), -1)[:, : part.shape[1]] = part
    return whole


def _kind(table: Table | None) -> int:
    if table is None:
        return TRUE_MODEL
    if table.formula:
        return FORMULA
    return SHIFTED_TABLE if table.shift else LOG_TABLE if table.logarithmic else LINEAR_TABLE


def _packed_knots(table: Table, axis: int) -> Array:
    if table.formula:
        return np.empty(0) if axis else table.formula.packed
    if table.shift and table.shift.axis == axis:
        return table.shift.packed
    return warped(table.knots[axis], table.warps[axis])[0]


class SharedArrays:
    """What is large, laid out once for all emulators: the responses, and tables on all energies."""

    def __init__(self, terms: Iterable[Term]) -> None:
        responses = list(dict.fromkeys(term.response for term in terms))
        parts = [response.weights for response in responses]
        shifts = np.outer(np.cumsum([0, *map(len, parts[:-1])]), np.arange(3) == OFFSET)
        self.bands = {r: r.bands + shift for r, shift in zip(responses, shifts, strict=True)}
        self.weights = _joined([part[None] for part in parts]) if parts[1:] else parts[0]
        self._entries: WeakValueDictionary[tuple[Table, ...], Array] = WeakValueDictionary()

    def entries(self, tables: tuple[Table, ...]) -> Array:
        """Return the entries of some tables end to end."""
        if (joined := self._entries.get(tables)) is None:
            joined = self._entries[tables] = _joined([table.entries for table in tables])
        return joined


class _Packer:
    def __init__(self, names: list[str], shared: SharedArrays) -> None:
        self.names, self.shared = names, shared
        self.first_entries: dict[Table, int] = {}  # of the tables on all energies
        self.rows: dict[str, list[Any]] = {name: [] for name in PackedModel._fields}
        self.true_factors: dict[int, tuple[Factor, list[int]]] = {}

    def end(self, name: str) -> int:
        """Return where the next addition to an array will begin."""
        rows = self.rows[name]
        if name in ("entries", "reduced"):
            return sum(len(part) * padded(part.shape[1]) for part in rows)
        return sum(map(len, rows)) if name in ("knots", "spans") else len(rows)

    def add_entries(self, table: Table, form: Form) -> int:
        """Add one of a form's tables, and return where it begins."""
        entries = table.entries
        self.rows["spans"] += [nonzero_spans(entries)] if _kind(table) == LINEAR_TABLE else []
        if form.matrix is not None:
            first = self.end("reduced")
            self.rows["reduced"].append(entries)
            return first
        if table not in self.first_entries:
            self.first_entries[table] = self.end("entries")
            self.rows["entries"].append(entries)
        return self.first_entries[table]

    def add_factor(self, factor: Factor, form: Form) -> None:
        indices, table = [self.names.index(name) for name in factor.names], form.tables.get(factor)
        if table is None:
            true = factor.original if form.originals and isinstance(factor, ClosedForm) else factor
            self.true_factors[self.end("factors")] = true, indices
        first_span = self.end("spans")
        first_entry = self.add_entries(table, form) if table else 0
        width = padded(table.entries.shape[1]) if table else 0
        self.rows["factors"].append(
            (_kind(table), first_entry, first_span, self.end("axes"), width)
        )
        for k, name in enumerate(factor.names):
            self.rows["axes"].append(
                (indices[k], self.end("knots"), table.warps[k] if table else 0)
            )
            self.rows["boxes"].append(form.box.get(name, (-np.inf, np.inf)))
            self.rows["knots"] += [] if table is None else [_packed_knots(table, k)]

    def add_form(self, term: Term, form: Form, use: int) -> None:
        if form.matrix is None:
            nnodes, bands = padded(term.response.nenergies), self.shared.bands[term.response]
        else:
            nnodes, bands = padded(form.matrix.nnodes), form.matrix.bands.copy()
            bands[:, OFFSET] += self.end("reduced")
            self.rows["reduced"].append(form.matrix.rows)
        row = self.end("bands"), nnodes, self.end("factors"), form.role, form.matrix is not None
        self.rows["forms"].append((*row, use, form.matrix.npanels if form.matrix else 0))
        self.rows["bands"].append(bands)
        for factor in sorted(
            term.factors, key=lambda f: f in form.tables and form.tables[f].logarithmic
        ):
            self.add_factor(factor, form)


def pack(
    names: list[str],
    components: Sequence[Component],
    forms: Mapping[Term, Sequence[Form]],
    shared: SharedArrays,
) -> tuple[PackedModel, dict[int, tuple[Factor, list[int]]]]:
    """Return the packed model, and what `Emulator.true_factors` holds."""
    packer = _Packer(names, shared)
    rows, end = packer.rows, packer.end
    for component in components:
        j = NO_AMPLITUDE if component.amplitude is None else names.index(component.amplitude.name)
        rows["components"].append((j, end("forms"), end("shapes")))
        rows["shapes"] += map(names.index, component.shapes)
        uses = [(term, DIVIDING) for term in component.band]
        for divisor, terms in itertools.groupby(component.terms, lambda term: term.divisor):
            uses += [(term, DIVIDING) for term in divisor]
            uses += [(term, DIVIDED if divisor else UNDIVIDED) for term in terms]
        for term, use in uses:
            for form in forms[term]:
                packer.add_form(term, form, use)
    rows["components"].append((NO_AMPLITUDE, end("forms"), end("shapes")))
    rows["forms"].append((0, 0, end("factors"), WHOLE, False, UNDIVIDED, 0))
    rows["factors"].append((0, 0, 0, end("axes"), 0))
    rows["axes"].append((0, end("knots"), 0))
    tables = ("components", "shapes", "forms", "factors", "axes", "bands")
    packed = PackedModel(
        **{name: np.array(rows[name], dtype=np.int64) for name in tables},
        boxes=np.array(rows["boxes"], dtype=float).reshape(-1, 2),
        knots=np.concatenate([[], *rows["knots"]]),
        entries=shared.entries(tuple(packer.first_entries)),
        spans=np.ascontiguousarray(np.vstack([np.empty((0, 2)), *rows["spans"]]), dtype=np.int64),
        responses=shared.weights,
        reduced=_joined(rows["reduced"]),
    )
    return packed, packer.true_factors
