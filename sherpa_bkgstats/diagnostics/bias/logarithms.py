"""Which parameters are logarithms, so that their zero point is arbitrary."""

import re
from collections.abc import Iterable

from ..inputs import Provenance

# As in XSPEC's lg10Flux, lg10Lum, log_xi, logT and LogMdot, and in lnA or ln_norm.
_NAMED_AS_LOGARITHM = re.compile(r"(?i:lg|log)|ln[_A-Z]")
_EXPONENT = re.compile(r"(?:\d \*\* |exp\w*(?=\())-?(\([^()]*\)|[\w.]+)")


def logarithmic_parameters(names: Iterable[str], provenance: Provenance) -> frozenset[str]:
    """Return those that are named as a logarithm, or that a link has in an exponent."""
    exponents = " ".join(_EXPONENT.findall("\n".join(provenance.components)))
    linked = set(re.findall(r"[\w.]+", exponents))
    return frozenset(
        name
        for name in names
        if name in linked or _NAMED_AS_LOGARITHM.match(name.rpartition(".")[2])
    )
