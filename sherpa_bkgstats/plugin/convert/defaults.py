"""XSPEC's default values, which tell what is usual for a parameter."""

from collections.abc import Sequence

from sherpa.models import Model, Parameter

from ..stats.models import components

# A positive parameter is extreme if it lies over this many times above or below its default.
_EXTREME = 30.0
# So is any that lies within this share of the way from a limit to its default. It goes halfway.
_AT_LIMIT = 0.01


def is_xspec(part: Model) -> bool:
    """Tell whether a component is one of XSPEC's."""
    return type(part).__module__ == "sherpa.astro.xspec"


def xspec_defaults(part: Model) -> dict[str, float]:
    """Return the defaults of a component's shapes by name; none unless XSPEC has built it in."""
    if not is_xspec(part) or type(part).__name__ == "XSTableModel":
        return {}
    return {par.name: float(par.val) for par in type(part)().pars if par.name != "norm"}


def _moderate(par: Parameter, default: float) -> float:
    value, usual = float(par.val), float(min(max(default, par.min), par.max))
    if par.min >= 0 and usual > 0 and not usual / _EXTREME <= value <= usual * _EXTREME:
        return usual / _EXTREME if value < usual else usual * _EXTREME
    at_limit = any(abs(value - end) < _AT_LIMIT * abs(usual - end) for end in (par.min, par.max))
    return (value + usual) / 2 if at_limit else value


def moderate_values(models: Sequence[Model]) -> dict[str, float]:
    """Return a value nearer to its default for each free shape whose own is extreme."""
    found = {}
    for part in {id(part): part for model in models for part in components(model)}.values():
        free = [par for par in part.pars if not par.frozen]
        defaults = xspec_defaults(part) if free else {}
        for par in (par for par in free if par.name in defaults):
            if (value := _moderate(par, defaults[par.name])) != par.val:
                found[par.fullname] = value
    return found
