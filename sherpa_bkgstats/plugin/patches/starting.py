"""Seeing to it that ``ui.fit`` ends at the minimum.

From Sherpa's default amplitude, which is off by orders of magnitude, levmar can stop far short
and report success. A background spline makes that more likely, since it bends on the way.
"""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sherpa.astro.data import DataPHA
from sherpa.fit import Fit

from ...diagnostics.observed.evaluated import EvaluatedModel
from ...diagnostics.observed.fitter import ObservedFitter
from ...errors import BkgStatsError
from ...fitting.decomposition.amplitudes import named_as_amplitude
from ..convert.reading import read_inputs
from ..stats.dataset_models import DatasetModels
from ..stats.statistics import BackgroundStat
from .session import Session, dataset_models

_FAR_OFF = 5.0
# A fit that needs more evaluations than this for each parameter was struggling.
_STRUGGLE = 20
_SHORT = 0.01
# With this many counts in a bin, a step in a spline's coefficient is a tenth of their error.
_PRECISE = 1000.0


def fit_to_minimum(
    run_fit: Callable[..., None], session: Session, stat: BackgroundStat, ids: Sequence[Any]
) -> None:
    """Call ``run_fit`` from a sane amplitude, and again if it stops short.

    An error or Ctrl-C puts the parameters back.
    """
    fit = session._get_fit(ids[0], ids[1:])[1]
    start = fit.model.thawedpars
    try:
        for idval in ids:
            if isinstance(session.get_data(idval), DataPHA):
                _rescale_amplitudes(dataset_models(session, idval), fit)
        run_fit()
        result = session.get_fit_results()
        struggled = (result.nfev or 0) > _STRUGGLE * len(start)
        if (
            (struggled or _is_too_precise(stat, fit))
            and result.succeeded
            and _move_to_minimum(session, stat, ids, fit)
        ):
            logging.getLogger("sherpa").info("That fit stopped short of the minimum; going on.")
            run_fit(clobber=True)
    except BaseException:
        fit.model.thawedpars = start
        raise


def _is_too_precise(stat: BackgroundStat, fit: Fit) -> bool:
    """Tell whether levmar's differences of a background model span much of a bin's error.

    They then cross the kinks of the per-bin roots, and levmar can stall without a struggle.
    """
    return stat.method.has_model and np.max(fit.data.to_fit()[0]) > _PRECISE


def _rescale_amplitudes(item: DatasetModels, fit: Fit) -> None:
    """Scale the source's amplitudes to the net counts, if they are far off and that helps."""
    if item.holds_background():
        return
    spectrum, model = item.read.spectrum, item.folded_source()
    total = spectrum.source.sum()
    net = max(total - spectrum.scale @ spectrum.background, np.sqrt(total + 1))
    predicted = item.read.binning.sum(model(item.data.channel)).sum()
    if not predicted > 0 or net / _FAR_OFF < predicted < _FAR_OFF * (total + 1):
        return
    before, statistic = model.thawedpars, fit.calc_stat()
    model.thawedpars = [
        np.clip(p.val * net / predicted, p.min, p.max) if named_as_amplitude(p.name) else p.val
        for p in model.get_thawed_pars()
    ]
    if not fit.calc_stat() < statistic:
        model.thawedpars = before


def _move_to_minimum(session: Session, stat: BackgroundStat, ids: Sequence[Any], fit: Fit) -> bool:
    """Move the parameters to a lower statistic than they give now, if there is one nearby."""
    try:
        inputs = read_inputs(ids[0], ids[1:], session, {})
        model = inputs.model_for(stat.method)
    except BkgStatsError:
        return False  # Sherpa fits some things that the batched solver does not take.
    here = EvaluatedModel.present(ObservedFitter(inputs), stat.method)
    # Only the nearest minimum: a search could move a weak line away from where the user put it.
    best = here.nearest_minimum()
    if not best.statistic[0] < here.statistic - _SHORT:
        return False
    values = dict(zip(model.names, best.values[0], strict=False))
    spline = iter(best.values[0, len(values) :])
    fit.model.thawedpars = [
        values[p.fullname] if p.fullname in values else next(spline)
        for p in fit.model.get_thawed_pars()
    ]
    return True
