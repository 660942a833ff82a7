"""The command that tests a fit."""

from concurrent.futures import Executor
from typing import Any

from ...diagnostics.observed.deviance import TestName, check_test_name
from ...diagnostics.observed.evaluated import EvaluatedModel
from ...diagnostics.observed.fitter import ObservedFitter
from ...diagnostics.observed.goodness import Goodness, run_test
from ...diagnostics.replicates.running import RouteChoice, make_run
from ...errors import BkgStatsError
from ...helptext import with_shared_help
from ...likelihood.methods import MethodName
from ...progress import with_progress
from ..convert.reading import Data, read_inputs
from ..patches.session import DataId, Session
from .common import method_set_for, with_warnings


@with_progress
@with_shared_help
def goodness(
    id: Data = None,
    *otherids: DataId,
    test: TestName = "auto",
    method: MethodName | None = None,
    nsim: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: Any,
) -> Goodness:
    """Test whether the model describes the data, and find where it does not.

    Use it after ``ui.fit``, in place of the Q-value that Sherpa prints, which is wrong at low
    counts. It tests the size of the deviance and the shape of the cumulative residuals, and
    calibrates the two together on refitted replicates. The session is left as it is.

    Parameters
    ----------
    test
        How the deviance is tested; the shape test and the combined p-value do not depend on it.
        ``"auto"`` takes a test that is calibrated for the method and the counts: ``"chi2"``,
        ``"conditional"`` or ``"bootstrap"``. ``"kb"`` uses the summed moments of the deviance.
        ``"efron"``, ``"efron-kb"``, ``"efron-source"`` and ``"efron-source-kb"`` are conjectures,
        and give a warning.
    method
        Test the best fit by this method. By default the test is of the method that
        `set_bkg_method` set, at the parameters' present values.

    Returns
    -------
    Goodness
        Quote its ``combined_pvalue``. Its ``shape.where`` is the band that fits worst, and its
        ``plot()`` shows the cumulative residuals.

    Raises
    ------
    BkgStatsError
        If no method is set or given, or the test does not apply to the method.

    References
    ----------
    Anderson & Darling (1952) and Einmahl & McKeague (2003) for the shape; Li et al.,
    arXiv:2510.03466, for the conditional test. The manual's page on statistics gives the formulas.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example()
    >>> ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    >>> bs.goodness(method="joint", nsim=200, seed=1).combined_pvalue > 0.05
    True

    With far too much absorption it is rejected, and lacks photons in the band ``g.shape.where``:

    >>> ui.set_par("gal.nH", 2, frozen=True)
    >>> g = bs.goodness(method="joint", nsim=200, seed=1)
    >>> g.combined_pvalue < 0.05, g.shape.sigma > 0
    (True, True)
    """
    check_test_name(test)
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options, may_be_frozen=True)
    current = method_set_for(id, session)
    if method is None and current is None:
        raise BkgStatsError("No method is set. Call set_bkg_method and fit, or pass method=.")
    (chosen,), fitter = inputs.methods([str(method or current)]), ObservedFitter(inputs)
    if method is not None or options:
        fit = EvaluatedModel.at(fitter, chosen, fitter.fit(chosen))
    else:
        fit = EvaluatedModel.present(fitter, chosen)
    return with_warnings(run_test(fit, test, run))
