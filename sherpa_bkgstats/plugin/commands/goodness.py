"""The command that tests a fit."""

from concurrent.futures import Executor

from ...diagnostics.observed.comparison import ObservedFitter
from ...diagnostics.observed.evaluated import EvaluatedModel
from ...diagnostics.observed.goodness import Goodness, check_test_name, run_test
from ...diagnostics.replicates.running import RouteChoice, make_run
from ...errors import BkgStatsError
from ..convert.reading import Data, read_inputs
from ..patches.session import DataId, Session
from .common import method_set_for, with_warnings


def goodness(
    id: Data = None,
    *otherids: DataId,
    test: str = "auto",
    method: str | None = None,
    nsim: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: int | None,
) -> Goodness:
    """Test the fit of the current method and parameter values.

    The other arguments are as in `diagnose`.

    Parameters
    ----------
    test
        ``"auto"``, ``"chi2"``, ``"kb"``, ``"conditional"``, ``"bootstrap"``, or a conjecture:
        ``"efron"``, ``"efron-kb"``, ``"efron-source"`` or ``"efron-source-kb"``.
    method
        Test this method's best fit instead, leaving the session as it is.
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
