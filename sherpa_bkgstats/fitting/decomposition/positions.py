"""The grids of all shapes together, with the care that a feature's position needs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..model import Expression, Factor, Term
from .absorption import Absorption, as_absorption
from .components import Component
from .grids import LONG_GRID, ShapeGrid, factors_with, in_mid_band, make_grid
from .steps import even_shifts


def _settled_grid(
    name: str,
    components: Sequence[Component],
    at: Mapping[str, float],
    expression: Expression,
    counts: float,
) -> ShapeGrid:
    """Return a grid, of which the other factors do not decide whether it is a position's.

    A large column makes a temperature's grid long, and a steep slope makes a cut-off's short.
    """
    grid, known = make_grid(name, components, at, expression, counts), name in expression.places
    factors = dict.fromkeys(factors_with(name, components))
    if grid.position == known or any(f.is_shifted_by(name) for f in factors):
        return grid
    held = (f.holding({n: at[n] for n in f.names if n != name}) for f in factors)
    if not known and all(isinstance(as_absorption(f, expression.limits), Absorption) for f in held):
        return replace(grid, position=False)  # the column of an absorber with free abundances

    def bare(term: Term) -> Term:
        return Term(tuple(f for f in term.factors if f in factors), term.response)

    alone = [
        Component(c.amplitude, tuple(bare(term) for term in c.terms if name in term.names))
        for c in components
    ]
    other = make_grid(name, alone, at, expression, counts)
    return other if known and other.position else replace(grid, position=other.position)


def shifts_features(factor: Factor, shapes: Sequence[ShapeGrid]) -> bool:
    """Tell whether a factor jumps in its redshift alone, or has one and is interpolated.

    Such are the plasmas and the table models, whose lines and edges the redshift moves.
    """
    if factor.redshift is None:
        return False
    jumping = [name for name, own in zip(factor.names, shapes, strict=True) if own.jumps(factor)]
    kinked = any(factor in own.kinks for own in shapes)
    return jumping == [factor.redshift.name] or (kinked and not jumping)


def make_grids(
    components: Sequence[Component],
    values: Mapping[str, float],
    expression: Expression,
    counts: float,
) -> tuple[dict[str, ShapeGrid], dict[str, float]]:
    """Return each shape's grid for data with this many counts, and the values that they serve.

    Those are the given ones, but with each known feature in the middle of the band.
    """
    grids: dict[str, ShapeGrid] = {}
    names = dict.fromkeys(name for component in components for name in component.shapes)
    at, centred, limits, places = dict(values), dict(values), expression.limits, expression.places
    # A parameter that starts on a limit may hide the others, as a line of no strength hides its
    # energy. So it goes first, and is then moved one step inside.
    for name in sorted(names, key=lambda n: (at[n] not in (0, *limits[n]), n not in places)):
        own = [component for component in components if name in component.shapes]
        grids[name] = _settled_grid(name, own, at, expression, counts)
        points = grids[name].values
        if name in places:
            at[name] = centred[name] = in_mid_band(points.tolist(), places[name])
        elif at[name] in (0, *limits[name]):
            others = [x for x in points.tolist() if x != at[name]]
            at[name] = min(others, key=lambda x: abs(x - at[name]), default=at[name])
    # A feature's position must be resolved at its narrowest and weakest, whatever it starts with.
    for name in [name for name in names if grids[name].position]:
        own = [component for component in components if name in component.shapes]
        factors = factors_with(name, own)
        least = {n: grids[n].values[:2][-1] for f in factors for n in f.names if n != name}
        if least:
            finer = make_grid(name, own, at | least, expression, counts).values
            if finer.size > grids[name].values.size:
                grids[name] = replace(grids[name], values=finer)
    for factor in (f for c in components for term in c.terms for f in term.factors):
        if factor.redshift and shifts_features(factor, [grids[name] for name in factor.names]):
            name, bins, _ = factor.redshift
            even = even_shifts(grids[name].values, bins)
            grids[name] = replace(grids[name], values=even, position=even.size >= LONG_GRID)
    return grids, centred
