"""The commands for faint sources: significance, upper limits and tests of one model on another."""

from concurrent.futures import Executor

from sherpa.models import Model, Parameter
from sherpa.utils.err import SherpaErr

from ...diagnostics.inference.detection import (
    LikelihoodRatio,
    Significance,
    model_ratio,
    source_significance,
)
from ...diagnostics.inference.limits import UpperLimit, find_upper_limit
from ...diagnostics.inputs import FitInputs
from ...diagnostics.observed.truth import reference_method
from ...diagnostics.replicates.running import RouteChoice, make_run
from ...errors import BkgStatsError
from ...likelihood.methods import Method
from ..convert.reading import Data, read_inputs
from ..patches.session import DataId, Session, evaluate_model, find_session
from .common import method_set_for, with_warnings


def _method(inputs: FitInputs, id: Data, method: str | None, session: Session | None) -> Method:
    name = method or method_set_for(id, session)
    return reference_method(inputs) if name is None else inputs.methods([name])[0]


def significance(
    id: Data = None,
    *otherids: DataId,
    method: str | None = None,
    nsim: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: int | None,
) -> Significance:
    """Test the source against none, on replicates of the background alone.

    ``method`` is by default the session's, or else joint (pgstat for a Gaussian background).
    The other arguments are as in `diagnose`.
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options)
    return with_warnings(source_significance(inputs, _method(inputs, id, method, session), run))


def upper_limit(
    parameter: str | Parameter,
    confidence: float = 0.9,
    id: Data = None,
    *otherids: DataId,
    calibration: str = "auto",
    method: str | None = None,
    nsim: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: int | None,
) -> UpperLimit:
    """Return a one-sided upper limit. The other arguments are as in `significance`.

    Parameters
    ----------
    parameter
        A free source parameter, or ``"flux"`` for the energy flux in the noticed band.
    calibration
        ``"profile"``: the value below which ``confidence`` of the profile likelihood's integral
        lies, an amplitude or flux being taken as not negative. ``"simulation"``: the CLs limit.
        ``"auto"``: the profile, unless it falls well below the joint method's; then simulation.
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    inputs = read_inputs(id, otherids, session, options)
    name = parameter.fullname if isinstance(parameter, Parameter) else parameter
    chosen = _method(inputs, id, method, session)
    return with_warnings(find_upper_limit(inputs, chosen, name, confidence, calibration, run))


def _as_model(model: Model | str, session: Session | None) -> Model:
    if isinstance(model, str):
        try:
            model = evaluate_model(find_session(session), model)
        except SherpaErr as error:
            raise BkgStatsError(f"{error}. Write it as for set_source.") from error
    if not isinstance(model, Model):
        raise BkgStatsError(f"{model!r} is no source model. Give one as for set_source.")
    return model


def likelihood_ratio(
    null: Model | str,
    alternative: Model | str,
    id: Data = None,
    *otherids: DataId,
    method: str | None = None,
    nsim: int = 1000,
    seed: int | None = None,
    progress: bool | None = None,
    workers: int = 1,
    executor: Executor | None = None,
    route: RouteChoice = "auto",
    session: Session | None = None,
    **options: int | None,
) -> LikelihoodRatio:
    """Test two source models, given as for ``set_source``, on replicates of the null's fit.

    A component that only the alternative has is searched over the whole range of its shape
    parameters, in the data and in each replicate, so that the look-elsewhere effect is counted.
    The other arguments are as in `significance`.
    """
    run = make_run(nsim, seed, progress, workers, executor, route)
    first, second = (
        read_inputs(id, otherids, session, options, _as_model(model, session))
        for model in (null, alternative)
    )
    return with_warnings(model_ratio(first, second, _method(first, id, method, session), run))
