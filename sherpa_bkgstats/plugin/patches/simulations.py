"""What stands in for Sherpa's own simulations."""

from functools import wraps
from typing import Any

from sherpa.astro.data import DataPHA
from sherpa.models import Model

from ...errors import BkgStatsError
from ..stats.models import ChannelSum, WithBackground
from ..stats.statistics import BackgroundStat
from .session import Function


def without_observed_background(original: Function) -> Function:
    """Keep ``fake_pha`` from drawing on a background that was fitted to the old counts."""

    @wraps(original)
    def fake_pha(data: DataPHA, model: Model, *args: Any, **kwargs: Any) -> Any:
        replaced = isinstance(model, ChannelSum) and kwargs.get("include_bkg_data")
        if isinstance(model, WithBackground) or replaced:
            model = model.parts[0]
        return original(data, model, *args, **kwargs)

    return fake_pha


def refusing_backgrounds(original: Function) -> Function:
    """Stop ``plot_pvalue``, which simulates no background."""

    @wraps(original)
    def run(fit: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(fit.stat, BackgroundStat):
            raise BkgStatsError(
                "Sherpa's plot_pvalue does not redraw the background, so its p-value would be "
                "wrong. Use likelihood_ratio(null, alternative) from sherpa_bkgstats."
            )
        return original(fit, *args, **kwargs)

    return staticmethod(run)
