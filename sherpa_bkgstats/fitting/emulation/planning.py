"""Choosing the tables of a model's factors, and the forms by which its terms are folded."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...compiled import Array
from ..model import Factor, Term
from .boxes import Boxes, span_around
from .folding import BOXED, ROUGH_TABLES
from .grids import LONG_GRID, ShapeGrid
from .packing import Form
from .reduction import boxed_form, rough_form
from .tabulation import Table, tabulate

# A rough form that would need too many nodes is tried again, this many times less accurate.
_ROUGH_TRIES = (1.0, 4.0)
# Fits outside a term's boxes get a box of their own once they are over this share of all.
_STRAYS = 0.1


class Planner:
    """The tables of some terms' factors at one tolerance, and the forms that follow from them."""

    def __init__(
        self,
        terms: Sequence[Term],
        grids: Mapping[str, ShapeGrid],
        values: Mapping[str, float],
        tolerance: float,
    ) -> None:
        self._grids, self.tolerance = grids, tolerance
        made: dict[tuple[Factor, int], Table | None] = {}
        for term, factor in ((t, f) for t in terms for f in t.factors):
            if (key := (factor, id(term.response))) not in made:
                own = [grids[name] for name in factor.names]
                made[key] = tabulate(factor, term.response, own, values, tolerance)
        self._tables = {
            term: {f: table for f in term.factors if (table := made[f, id(term.response)])}
            for term in terms
        }
        self._rough: dict[Term, Form | None] = {}

    def forms(self, term: Term, boxes: Boxes | None) -> list[Form]:
        """Return the ways to fold a term, the cheapest first."""
        tables = self._tables[term]
        accurate = {factor: table for factor, table in tables.items() if not table.rough}
        whole = Form(accurate)
        if boxes is None:
            return [whole]
        if len(accurate) < len(tables):
            leading = self._rough_form(term, boxes) or Form(tables)
            ranges = {n: tuple(self._grids[n].values[[0, -1]]) for n in term.names}
            return [leading._replace(role=ROUGH_TABLES, box=ranges), whole]
        if len(tables) < len({*term.factors}):
            return [whole]
        forms = [boxed_form(term, tables, boxes.narrow(term), self.tolerance)]
        if boxes.scanned and term.names:
            rough = self._rough_form(term, boxes)
            forms.append(rough or boxed_form(term, tables, boxes.wide(term), self.tolerance))
        return [*filter(None, forms), whole]

    def _rough_form(self, term: Term, boxes: Boxes) -> Form | None:
        tables = self._tables[term]
        if term not in self._rough and len(tables) == len({*term.factors}):
            grids = {name: self._grids[name].values for name in term.names}
            positions = {name: own for name, own in grids.items() if own.size >= LONG_GRID}
            # A feature is sought everywhere, but on the continuum that the counts have.
            grids = boxes.wide(term) | positions if positions else grids
            forms = (rough_form(term, tables, grids, k * self.tolerance) for k in _ROUGH_TRIES)
            self._rough[term] = next(filter(None, forms), None)
        return self._rough.get(term)

    def widened(self, term: Term, forms: list[Form], fits: Mapping[str, Array]) -> list[Form]:
        """Return a term's forms, with one more box if many of some fits miss the present ones."""
        boxed, tables = [form for form in forms if form.role == BOXED], forms[-1].tables
        if not term.names or len(tables) < len({*term.factors}):
            return forms
        nowhere = np.zeros(fits[term.names[0]].size)
        strays = ~np.any([nowhere, *(form.serves(fits) for form in boxed)], axis=0)
        if strays.mean() > _STRAYS:
            box = {n: span_around(self._grids[n].values, fits[n][strays]) for n in term.names}
            if form := boxed_form(term, tables, box, self.tolerance):
                return [*sorted([*boxed, form], key=lambda f: f.nodes.size), *forms[len(boxed) :]]
        return forms
