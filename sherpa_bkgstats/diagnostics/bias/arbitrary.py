"""The warning for shapes that have no effect in many fits, which leaves them arbitrary."""

from collections import defaultdict
from collections.abc import Mapping

# From this share of the replicates on, arbitrary values move a median by a tenth of the scatter.
_MANY = 0.08


def arbitrary_notes(inert: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Name the shapes that are arbitrary, given the share of each method's fits where they are."""
    names = defaultdict(list)
    for method, shares in inert.items():
        for name, share in shares.items():
            if share >= _MANY:
                names[f"{share:.0%} of the {method} fits"].append(name)
    found = "; ".join(f"{', '.join(own)} in {fits}" for fits, own in names.items())
    note = (
        "Some parameters are often arbitrary, since the fit leaves them with no effect, as when "
        f"their component has no counts: {found}. Their bias and scatter then depend on where the "
        "fits stop, and mean little."
    )
    return [note] if found else []
