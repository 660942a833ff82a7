"""XSPEC's default values, which tell what is usual for a parameter."""

from collections.abc import Sequence

import numpy as np
from sherpa.models import Model

from ..stats.models import components

# A positive parameter is extreme if it lies over this many times above or below its default.
_EXTREME = 30.0


def is_xspec(part: Model) -> bool:
    """Tell whether a component is one of XSPEC's."""
    return type(part).__module__ == "sherpa.astro.xspec"


def xspec_defaults(part: Model) -> dict[str, float]:
    """Return the defaults of a component's shapes by name; none unless XSPEC has built it in."""
    if not is_xspec(part) or type(part).__name__ == "XSTableModel":
        return {}
    return {par.name: float(par.val) for par in type(part)().pars if par.name != "norm"}


def moderate_values(models: Sequence[Model]) -> dict[str, float]:
    """Return the nearest value that is not extreme, for each free parameter whose own value is."""
    found = {}
    for part in {id(part): part for model in models for part in components(model)}.values():
        free = [par for par in part.pars if not par.frozen and par.min >= 0]
        defaults = xspec_defaults(part) if free else {}
        for par in (par for par in free if defaults.get(par.name, 0.0) > 0):
            usual = np.clip(par.val, defaults[par.name] / _EXTREME, defaults[par.name] * _EXTREME)
            if (value := float(np.clip(usual, par.min, par.max))) != par.val:
                found[par.fullname] = value
    return found
