"""The commands that compare the methods and simulate the loaded data."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor

from numpy.typing import ArrayLike

from ...diagnostics.bias.biasmap import BiasMap, map_bias
from ...diagnostics.bias.diagnosis import Diagnosis
from ...diagnostics.bias.simulation import diagnose_inputs
from ...diagnostics.observed.comparison import Comparison, ObservedFitter, compare_methods
from ...diagnostics.replicates.running import RouteChoice, make_run
from ..convert.reading import Data, read_inputs
from ..patches.session import DataId, Session
from .common import with_warnings


def compare(
    id: Data = None,
    *otherids: DataId,
    methods: Iterable[str] | None = None,
    session: Session | None = None,
    **options: int | None,
) -> Comparison:
    """Fit the loaded data by each method.

    Parameters
    ----------
    id, *otherids
        The data sets, as in ``ui.fit``: by default all that have a source model. ``id`` may also
        be a `CountData`.
    methods
        By default all that apply to the background.
    session
        By default that of ``sherpa.astro.ui``.
    **options
        ``flexibility`` and ``min_counts``, as in `set_bkg_method`; by default as set there.
    """
    inputs = read_inputs(id, otherids, session, options)
    return with_warnings(compare_methods(ObservedFitter(inputs), inputs.methods(methods)))


def diagnose(
    id: Data = None,
    *otherids: DataId,
    methods: Iterable[str] | None = None,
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
    **options: int | None,
) -> Diagnosis:
    """Simulate the loaded data, and measure each method's bias and degrees of freedom.

    Both regions are redrawn from the joint fit, and each replicate is refitted by each method.
    The data, ``methods``, ``session`` and the options are chosen as in `compare`.

    Parameters
    ----------
    nsim
        The number of replicates, at most ten million.
    truth
        Parameter values to simulate, by name, in place of the joint fit's.
    background
        The background region's expected counts in each fitted bin, in place of the joint fit's.
    coverage
        Also measure how often each parameter's interval holds the truth.
    reselect
        Choose the spline and the blocks anew in each replicate, so that the choice counts in
        bias and df. This takes tens of milliseconds a replicate.
    seed
        The same seed gives the same result. By default a new one is drawn, and reported.
    progress
        Whether to show a progress bar; by default only for a long run on a terminal.
    workers, executor
        The number of threads, or any ``concurrent.futures`` executor. Neither changes the result.

    Raises
    ------
    NotDetectedError
        If there is no source to simulate and ``truth`` gives none.
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options)
    chosen = inputs.methods(methods)
    return with_warnings(
        diagnose_inputs(inputs, chosen, run, truth, background, bool(coverage), bool(reselect))
    )


def bias_map(
    id: Data = None,
    *otherids: DataId,
    parameter: str = "flux",
    source_factors: ArrayLike = (0.1, 0.3, 1, 3, 10),
    background_factors: ArrayLike = (0.1, 0.3, 1, 3, 10),
    methods: Iterable[str] | None = None,
    nsim: int = 500,
    truth: Mapping[str, float] | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: int | None,
) -> BiasMap:
    """Measure the bias of ``parameter`` with the source and the background scaled by factors.

    The other arguments are as in `diagnose`; ``nsim`` is for each cell of the map.
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options)
    chosen = inputs.methods(methods)
    return with_warnings(
        map_bias(inputs, chosen, run, parameter, source_factors, background_factors, truth)
    )
