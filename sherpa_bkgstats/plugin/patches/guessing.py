"""What stands in for the work of ``ui.guess``."""

import logging
from functools import wraps
from typing import Any

from sherpa.fit import Fit

from ..stats.regions import Region
from .session import Function


def guess(original: Function) -> Function:
    """Guess the source alone, and set no limits that exclude a better fit.

    Sherpa's guess of an XSPEC norm is right only if the norm is 1 beforehand, so after a fit it
    sets limits far from the answer.
    """

    @wraps(original)
    def run(fit: Fit, **kwargs: Any) -> None:
        region, model = fit.data, fit.model
        if hasattr(region, "datasets"):  # The source's region comes first.
            region, model = region.datasets[0], model.parts[0]
        if not isinstance(region, Region):
            original(fit, **kwargs)
            return
        before = [(par, par.val, dict(vars(par))) for par in model.get_thawed_pars()]
        statistic = fit.calc_stat()
        model.guess(*region.to_guess(), **kwargs)
        excluded = [par.fullname for par, value, _ in before if not par.min <= value <= par.max]
        if excluded and statistic <= fit.calc_stat():
            for par, _, state in before:
                vars(par).update(state)
            logging.getLogger("sherpa").warning(
                "The guessed limits of %s exclude the present values, which fit better. Nothing "
                "is changed.",
                ", ".join(excluded),
            )

    return run
