"""Which free parameter, if any, stands behind a parameter that may be linked."""

from sherpa.models import CompositeParameter, Model, Parameter

from .defaults import is_xspec


def _source(parameter: Parameter) -> Parameter:
    return parameter if parameter.link is None else _source(parameter.link)


def is_fixed(parameter: Parameter) -> bool:
    """Tell whether no free parameter can move a parameter, even through a link."""
    source = _source(parameter)
    return source.frozen and not isinstance(source, CompositeParameter)


def free_redshift(model: Model) -> Parameter | None:
    """Return the free parameter that is the redshift of one of XSPEC's emitters, or None."""
    if not (is_xspec(model) and hasattr(model, "norm") and hasattr(model, "redshift")):
        return None
    source = _source(model.redshift)
    return None if source.frozen or isinstance(source, CompositeParameter) else source
