"""The commands that compare the methods and simulate the loaded data."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from ...diagnostics.bias.biasmap import BiasMap, map_bias
from ...diagnostics.bias.diagnosis import Diagnosis
from ...diagnostics.bias.simulation import diagnose_inputs
from ...diagnostics.observed.comparison import Comparison, compare_methods
from ...diagnostics.observed.fitter import ObservedFitter
from ...diagnostics.replicates.running import RouteChoice, make_run
from ...helptext import with_shared_help
from ...likelihood.methods import MethodName
from ...progress import with_progress
from ..convert.fluxes import Flux
from ..convert.reading import Data, read_inputs
from ..patches.session import DataId, Session
from .common import with_warnings


@with_progress
@with_shared_help
def compare(
    id: Data = None,
    *otherids: DataId,
    methods: Iterable[MethodName] | None = None,
    fluxes: Mapping[str, Flux] | None = None,
    session: Session | None = None,
    **options: Any,
) -> Comparison:
    """Fit the loaded data by each method, and show the results side by side.

    Use it to see quickly whether the treatment of the background matters for a spectrum. It cannot
    tell which method is right; `diagnose` does that. The session is left as it is.

    Returns
    -------
    Comparison
        It maps each method's name to its best fit, with errors and the flux in the noticed band.
        A fit's ``fluxes`` and ``flux_errors`` have the further fluxes.

    Raises
    ------
    BkgStatsError
        If the data have no background, the model has no free parameter, or a method does not apply
        to the kind of background.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example()
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> fits = bs.compare()
    >>> fits.methods
    ('joint', 'wstat', 'fixed', 'rebinned')
    >>> round(fits["joint"].values["pl.PhoIndex"])
    2
    """
    inputs = read_inputs(id, otherids, session, options, fluxes=fluxes)
    return with_warnings(compare_methods(ObservedFitter(inputs), inputs.methods(methods)))


@with_progress
@with_shared_help
def diagnose(
    id: Data = None,
    *otherids: DataId,
    methods: Iterable[MethodName] | None = None,
    fluxes: Mapping[str, Flux] | None = None,
    nsim: int = 1000,
    truth: Mapping[str, float] | None = None,
    background: ArrayLike | None = None,
    coverage: bool = False,
    reselect: bool = False,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: Any,
) -> Diagnosis:
    """Simulate the loaded data, to find which background method they can bear.

    Use it before you fit. It redraws both regions from the joint fit, and refits each replicate by
    each method and also with the true background known. A method is judged by the bias that it
    adds to that reference's. The session is left as it is.

    Parameters
    ----------
    background
        The true counts of the background region in each fitted bin, in place of the joint fit's.
    coverage
        Also measure how often each parameter's 68% interval holds the truth. This takes one more
        fit for each parameter.
    reselect
        Choose the joint method's spline anew in each replicate, so that the choice counts in its
        bias. This takes tens of milliseconds a replicate. The rebinned method's blocks are always
        chosen anew.

    Returns
    -------
    Diagnosis
        Print it for the report. Its ``recommended`` is the name to give `set_bkg_method`, and its
        ``reliable`` tells whether that method was shown to be sound.

    Raises
    ------
    NotDetectedError
        If the data hold no source to simulate, and ``truth`` gives none.
    BkgStatsError
        If the data have no background, the model has no free parameter, or a method does not apply
        to the kind of background.

    References
    ----------
    Bonamente, Kashyap, Li & de Plaa, "A comparison of methods for Poisson regression in the
    presence of background"; Efron (1986) for the degrees of freedom.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example()
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> d = bs.diagnose(seed=1)
    >>> d.recommended, d.reliable
    ('joint', True)
    >>> abs(d["joint"].excess["flux"].sigma) < 0.25
    True
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options, fluxes=fluxes)
    chosen = inputs.methods(methods)
    return with_warnings(
        diagnose_inputs(inputs, chosen, run, truth, background, bool(coverage), bool(reselect))
    )


@with_progress
@with_shared_help
def bias_map(
    id: Data = None,
    *otherids: DataId,
    parameter: str = "flux",
    source_factors: ArrayLike = (0.1, 0.3, 1, 3, 10),
    background_factors: ArrayLike = (0.1, 0.3, 1, 3, 10),
    methods: Iterable[MethodName] | None = None,
    nsim: int = 500,
    truth: Mapping[str, float] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: Any,
) -> BiasMap:
    """Map each method's bias around this spectrum, for other source and background levels.

    Use it to plan an observation, or to see whether one method serves a whole sample. Each cell of
    the map is a `diagnose` of the joint fit with its source and its background scaled.

    Parameters
    ----------
    parameter
        The quantity to map: ``"flux"``, or a free source parameter's full name.
    source_factors, background_factors
        The factors by which the source and the background are scaled, up to 50 of each.
    nsim
        The number of replicates in each cell.

    Returns
    -------
    BiasMap
        Print it, or call its ``plot()``.

    Raises
    ------
    NotDetectedError
        If the data hold no source to simulate, and ``truth`` gives none.
    BkgStatsError
        If ``parameter`` is not free, or a factor is not positive.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example()
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> found = bs.bias_map(source_factors=[1, 10], background_factors=[1], seed=1)
    >>> found.biased("joint").tolist()
    [[False, False]]
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options)
    chosen = inputs.methods(methods)
    return with_warnings(
        map_bias(inputs, chosen, run, parameter, source_factors, background_factors, truth)
    )
