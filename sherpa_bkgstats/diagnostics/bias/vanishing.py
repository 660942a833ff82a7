"""The warning for shapes whose component vanishes in many fits, which leaves them arbitrary."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ...fitting.emulation.components import Component
from .summaries import MethodResult

# From this share of the replicates on, arbitrary values move a median by a tenth of the scatter.
_MANY = 0.08


def _arbitrary_shares(components: Sequence[Component], result: MethodResult) -> dict[str, float]:
    """Return, for each shape, the share of the fits in which all that it acts on has no counts."""
    absent, nsim = defaultdict(list), result.converged.size
    for component in components:
        own = component.amplitude
        multipliers = own.multiplier(result.samples[own.name]) if own else np.ones(nsim)
        for name in component.shapes:
            absent[name].append(multipliers == 0)
    return {name: float(np.all(own, axis=0).mean()) for name, own in absent.items()}


def vanishing_notes(
    components: Sequence[Component], results: Mapping[str, MethodResult]
) -> list[str]:
    """Name the shapes that are arbitrary in many of a method's fits."""
    names = defaultdict(list)
    for method, result in results.items():
        for name, share in _arbitrary_shares(components, result).items():
            if share >= _MANY:
                names[f"{share:.0%} of the {method} fits"].append(name)
    found = "; ".join(f"{', '.join(own)} in {fits}" for fits, own in names.items())
    note = (
        "Some parameters are often arbitrary, since their component is fitted with no counts: "
        f"{found}. Their bias and scatter then depend on where the fits stop, and mean little."
    )
    return [note] if found else []
