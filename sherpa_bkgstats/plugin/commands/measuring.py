"""The command that gives the numbers for a paper."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from ...diagnostics.inference.measurement import DEFAULT_NSIM, Measurement, measure_inputs
from ...diagnostics.replicates.running import RouteChoice, make_run
from ...helptext import with_shared_help
from ...likelihood.methods import MethodName
from ...progress import with_progress
from ..convert.fluxes import Flux
from ..convert.reading import Data, read_inputs
from ..patches.session import DataId, Session
from .common import chosen_method, with_warnings


@with_progress
@with_shared_help
def measure(
    id: Data = None,
    *otherids: DataId,
    fluxes: Mapping[str, Flux] | None = None,
    confidence: float = 0.9,
    method: MethodName | None = None,
    nsim: int = DEFAULT_NSIM,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: Any,
) -> Measurement:
    """Fit the source, and give each parameter and flux an interval of the right coverage.

    Use it in place of ``conf``, ``cflux`` and ``sample_flux``. A value is in the interval if
    holding the quantity there raises the statistic by less than a threshold. That threshold is
    simulated at each end, and not taken from chi-squared, so it holds at low counts and near a
    parameter's limit. An interval turns into an upper or a lower limit where the data ask for one.
    It needs no starting values, and the session is not changed.

    Parameters
    ----------
    confidence
        The chance that an interval holds the truth, from 0.5 to 0.999. One sigma is 0.683.
    nsim
        The number of replicates that are fitted for each threshold, at least 20. The ends' Monte
        Carlo errors fall as its square root.

    Returns
    -------
    Measurement
        It maps each free source parameter, ``"flux"`` and each key of ``fluxes`` to its value and
        interval. ``"flux"`` is the source's energy flux in the noticed band. Print it for a table,
        and ``write`` it for a paper.

    Raises
    ------
    BkgStatsError
        If a flux's band is outside the response or its model is no part of the source, or if the
        data, the model or an argument cannot be used. A source that is not detected is no error.

    References
    ----------
    Feldman & Cousins (1998), Phys. Rev. D 57, 3873; Sen, Walker & Woodroofe (2009), Statistica
    Sinica 19, 301, for the other parameters.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example()
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> m = bs.measure(fluxes={"intrinsic": bs.Flux(2, 7, model="pl")}, seed=1)
    >>> m["gal.nH"].limit
    'upper'
    >>> print(f"{m['intrinsic'].low:.0e} to {m['intrinsic'].high:.0e}")
    8e-14 to 2e-13
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options, fluxes=fluxes)
    chosen = chosen_method(inputs, id, method, session)
    return with_warnings(measure_inputs(inputs, chosen, confidence, run))
