"""Laying a model's tables and matrices out as the flat arrays that the compiled fold reads."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...compiled import Array
from ...vectors import LANES
from ..model import Factor, Term
from .absorption import Absorption
from .components import Component
from .folding import LINEAR_TABLE, LOG_TABLE, NO_AMPLITUDE, TRUE_MODEL, PackedModel
from .tabulation import Table

_FLOATS = ("knots", "entries", "weights")


class Form(NamedTuple):
    """One way to fold a term. It serves within ``box``, and calls the factors that have no table.

    With no ``nodes`` and ``matrix`` of its own, it takes all energies and the term's response.
    """

    tables: dict[Factor, Table]
    nodes: Array | None
    matrix: Array | None
    box: dict[str, tuple[float, float]]


def _banded(matrix: Any, offset: int) -> tuple[Array, Array]:
    """Return the bands and weights of a matrix, with the rows that `folding` expects added."""
    rows = sparse.csr_array(matrix)
    total = sparse.csr_array(rows[:-1].sum(axis=0)[None])
    rows = sparse.csr_array(sparse.vstack([rows, total, sparse.csr_array(total.shape)]))
    rows.sort_indices()
    counts, indices = np.diff(rows.indptr), np.append(rows.indices, 0)
    first = np.where(counts > 0, indices[rows.indptr[:-1]], 0)
    end = np.where(counts > 0, indices[rows.indptr[1:] - 1] + 1, 0)
    starts = np.r_[0, np.cumsum(end - first)]
    weights = np.zeros(starts[-1])
    weights[np.repeat(starts[:-1] - first, counts) + rows.indices] = rows.data
    return np.c_[offset + starts[:-1], first, end], weights


class _Packer:
    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.rows: dict[str, list[Any]] = {name: [] for name in PackedModel._fields}
        self.true_factors: dict[int, tuple[Factor, list[int]]] = {}
        self._matrices: dict[int, int] = {}

    def end(self, name: str) -> int:
        rows = self.rows[name]
        return sum(part.size for part in rows) if name in _FLOATS else len(rows)

    def add_matrix(self, matrix: Any) -> int:
        if id(matrix) not in self._matrices:
            self._matrices[id(matrix)] = self.end("bands")
            bands, weights = _banded(matrix, self.end("weights"))
            self.rows["bands"].append(bands)
            self.rows["weights"].append(weights)
        return self._matrices[id(matrix)]

    def add_factor(self, factor: Factor, form: Form, shapes: tuple[str, ...]) -> None:
        indices, table = [self.names.index(name) for name in factor.names], form.tables.get(factor)
        kind = TRUE_MODEL if table is None else LOG_TABLE if table.logarithmic else LINEAR_TABLE
        if table is None:
            true = factor.original if isinstance(factor, Absorption) else factor
            self.true_factors[self.end("factors")] = true, indices
        self.rows["factors"].append((kind, self.end("entries"), self.end("axes")))
        for k, name in enumerate(factor.names):
            self.rows["axes"].append((indices[k], shapes.index(name), self.end("knots")))
            self.rows["boxes"].append(form.box.get(name, (-np.inf, np.inf)))
            self.rows["knots"] += [] if table is None else [table.knots[k]]
        if table is not None:
            nodes = slice(None) if form.nodes is None else form.nodes
            self.rows["entries"].append(table.entries[:, nodes].ravel())

    def add_form(self, term: Term, form: Form, shapes: tuple[str, ...]) -> None:
        matrix = term.response if form.matrix is None else form.matrix
        row = self.add_matrix(matrix), matrix.shape[1], self.end("factors"), form.matrix is None
        self.rows["forms"].append(row)
        # Factors that may be zero at most energies go first, to spare the others work.
        for factor in sorted(
            term.factors, key=lambda f: f in form.tables and form.tables[f].logarithmic
        ):
            self.add_factor(factor, form, shapes)


def pack(
    names: list[str], components: Sequence[Component], forms: Mapping[Term, Sequence[Form]]
) -> tuple[PackedModel, dict[int, tuple[Factor, list[int]]]]:
    """Return the packed model, and what `Emulator.true_factors` holds."""
    packer = _Packer(names)
    rows, end = packer.rows, packer.end
    for component in components:
        j = NO_AMPLITUDE if component.amplitude is None else names.index(component.amplitude.name)
        rows["components"].append((j, end("forms"), end("shapes")))
        rows["shapes"] += map(names.index, component.shapes)
        for term in component.terms:
            for form in forms[term]:
                packer.add_form(term, form, component.shapes)
    rows["components"].append((NO_AMPLITUDE, end("forms"), end("shapes")))
    rows["forms"].append((0, 0, end("factors"), True))
    rows["factors"].append((0, 0, end("axes")))
    rows["axes"].append((0, 0, end("knots")))
    rows["weights"].append(np.zeros(LANES))
    arrays = {name: np.concatenate([[], *rows.pop(name)]) for name in _FLOATS}
    arrays["boxes"] = np.array(rows.pop("boxes"), dtype=float).reshape(-1, 2)
    arrays |= {name: np.array(own, dtype=np.int64) for name, own in rows.items()}
    return PackedModel(**arrays), packer.true_factors
