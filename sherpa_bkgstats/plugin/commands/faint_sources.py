"""The commands for faint sources: significance, upper limits and tests of one model on another."""

from concurrent.futures import Executor
from typing import Any

from sherpa.models import Model, Parameter

from ...diagnostics.inference.detection import (
    LikelihoodRatio,
    Significance,
    model_ratio,
    source_significance,
)
from ...diagnostics.inference.limits import Calibration, UpperLimit, find_upper_limit
from ...diagnostics.replicates.running import RouteChoice, make_run
from ...helptext import with_shared_help
from ...likelihood.methods import MethodName
from ...progress import with_progress
from ..convert.fluxes import Flux, as_model
from ..convert.reading import Data, read_inputs
from ..patches.session import DataId, Session
from .common import chosen_method, with_warnings


@with_progress
@with_shared_help
def significance(
    id: Data = None,
    *otherids: DataId,
    method: MethodName | None = None,
    nsim: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: Any,
) -> Significance:
    """Tell whether the source is there, by comparing it with replicates of the background alone.

    The test statistic is how far a source of positive flux lowers the fit's statistic. That does
    not follow chi-squared, since the amplitude is at its limit and the shape is undefined when
    there is no source. So the background alone is simulated, and each replicate is fitted in the
    same way as the data. The session is not changed.

    Returns
    -------
    Significance
        The p-value with its Monte Carlo error, and the same in sigma. The p-value cannot be below
        1 / (``nsim`` + 1); its ``bound`` tells when that is reached.

    Raises
    ------
    BkgStatsError
        If the data, the model or an argument cannot be used. The message names the cure.

    References
    ----------
    Protassov et al. (2002), ApJ 571, 545, on why the test must be simulated. Li & Ma (1983), ApJ
    272, 317, equation 17, for the result's ``li_ma``.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example(share=0.01)
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> ui.set_par("gal.nH", 0.02, frozen=True)
    >>> found = bs.significance(nsim=199, seed=1)
    >>> found.pvalue, found.bound
    (0.005, True)
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options)
    return with_warnings(
        source_significance(inputs, chosen_method(inputs, id, method, session), run)
    )


@with_progress
@with_shared_help
def upper_limit(
    parameter: str | Parameter | Flux,
    confidence: float = 0.9,
    id: Data = None,
    *otherids: DataId,
    calibration: Calibration = "auto",
    method: MethodName | None = None,
    nsim: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: Any,
) -> UpperLimit:
    """Return a one-sided upper limit on the flux or on a parameter.

    Use it for a source that is not detected, with the model's shape frozen. An amplitude or a flux
    is taken as not negative. The limit on a logarithmic amplitude, such as ``lg10Flux``, is the
    logarithm of the limit on the amplitude itself. The session is not changed.

    Parameters
    ----------
    parameter
        A free source parameter, by its full name or as Sherpa's object, or ``"flux"`` for the
        energy flux in the noticed band, or a `Flux`.
    confidence
        The one-sided confidence, at least 0.5 and below 1.
    calibration
        With ``"profile"`` the limit is the value below which ``confidence`` of the profile
        likelihood's integral lies. With ``"simulation"`` it is the CLs limit. ``"auto"`` takes the
        profile, and turns to simulation where that lies well below the joint method's limit.
    nsim
        The number of replicates for each tail, if the limit is simulated. It must be at least
        10 / (1 - ``confidence``).

    Returns
    -------
    UpperLimit
        The limit as ``value``, with the profile that ``plot()`` shows.

    Raises
    ------
    BkgStatsError
        If the parameter is not free, a flux has no free amplitude, or the data or an argument
        cannot be used.

    References
    ----------
    Read (2002), J. Phys. G 28, 2693, for CLs.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example(share=0.004)
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> ui.set_par("gal.nH", 0.02, frozen=True)
    >>> ui.set_par("pl.PhoIndex", 1.9, frozen=True)
    >>> limit = bs.upper_limit("flux", 0.9)
    >>> print(f"{limit.value:.1e} erg/cm2/s by {limit.calibration}")
    5.6e-13 erg/cm2/s by profile
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    if isinstance(parameter, Flux):
        inputs = read_inputs(id, otherids, session, options, fluxes={"limited": parameter})
        name = "limited"
    else:
        inputs = read_inputs(id, otherids, session, options)
        name = parameter.fullname if isinstance(parameter, Parameter) else parameter
    chosen = chosen_method(inputs, id, method, session)
    return with_warnings(find_upper_limit(inputs, chosen, name, confidence, calibration, run))


@with_progress
@with_shared_help
def likelihood_ratio(
    null: Model | str,
    alternative: Model | str,
    id: Data = None,
    *otherids: DataId,
    method: MethodName | None = None,
    nsim: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: Any,
) -> LikelihoodRatio:
    """Tell whether the data need a second component, such as a line in emission or absorption.

    Both models are fitted to the data, and to replicates of the null model's fit. The parameters
    that only the alternative has are searched between their limits each time, so the
    look-elsewhere effect is counted and their starting values do not matter. Set those limits to
    the range in which you would have accepted the feature. The session is not changed.

    Parameters
    ----------
    null, alternative
        The simpler source model and the one with more in it, each as for ``set_source``.

    Returns
    -------
    LikelihoodRatio
        The decrease of the statistic with its p-value, and both fits of the data.

    Raises
    ------
    BkgStatsError
        If the two are one model, or if a model, the data or an argument cannot be used.

    References
    ----------
    Protassov et al. (2002), ApJ 571, 545.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example(share=0.1)
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> ui.set_par("gal.nH", 0.02, frozen=True)
    >>> line = ui.xsgaussian.line
    >>> line.LineE.set(6.4, min=1, max=7)
    >>> ui.freeze(line.Sigma)
    >>> continuum = ui.get_source()
    >>> ratio = bs.likelihood_ratio(continuum, continuum + line, nsim=200, seed=1)
    >>> ratio.pvalue > 0.05
    True
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    first, second = (
        read_inputs(id, otherids, session, options, as_model(model, session))
        for model in (null, alternative)
    )
    return with_warnings(model_ratio(first, second, chosen_method(first, id, method, session), run))
