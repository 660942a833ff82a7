"""Setting the background method of a Sherpa session."""

import numpy as np
from sherpa.astro.data import DataPHA

from ...background.automatic import AutomaticBackground
from ...compiled import Array
from ...errors import BkgStatsError, warn
from ...likelihood.methods import METHODS
from ...likelihood.spectrum import join_spectra
from ..patches.hooks import Selection
from ..patches.session import (
    DataId,
    Session,
    chosen_ids,
    dataset_models,
    find_session,
    require_pha,
    selected_stat,
)
from ..stats.dataset_models import DatasetModels
from ..stats.models import SplineBackground
from ..stats.regions import fitted_regions
from ..stats.statistics import BackgroundStat, JointCStat, make_stat, method_notes


def set_bkg_method(
    method: str | None, *, session: Session | None = None, **options: int | None
) -> None:
    """Set how Sherpa's own commands treat the background, for all data sets.

    The session's data and models are not changed. A background model that you set is used by
    ``"joint"``, and kept but ignored by the other methods.

    Parameters
    ----------
    method
        ``"joint"``, ``"wstat"``, ``"fixed"``, ``"rebinned"`` or ``"pgstat"``. ``None`` puts back
        the statistic that was set before.
    session
        By default that of ``sherpa.astro.ui``.
    **options
        ``flexibility``, the number of coefficients of the automatic spline, and ``min_counts``,
        the least background counts in a block of the rebinned method.
    """
    session = find_session(session)
    current = selected_stat(session)
    previous = session.get_stat() if current is None else current.selection.previous
    stat = previous
    if method is not None:
        stat = make_stat(method, **options)
        if current is not None and current.backgrounds.options == stat.backgrounds.options:
            stat.backgrounds = current.backgrounds
        _check_data(session, stat)
        stat.selection = Selection(previous)
    session.set_stat(stat)


def _check_data(session: Session, stat: BackgroundStat) -> None:
    ids = chosen_ids(session, None, (), need_model=False)
    spectra = [idval for idval in ids if isinstance(session.get_data(idval), DataPHA)]
    require_pha(session, spectra or ids)
    items = [dataset_models(session, idval) for idval in spectra]
    join_spectra([item.read.spectrum for item in items]).require(stat.method)
    for item in items:
        if item.source is not None:
            fitted_regions(item, stat.method, stat.backgrounds)
    stat.warn_once([note for item in items for note in method_notes(item, stat)])


def get_bkg_method(*, session: Session | None = None) -> str | None:
    """Return the method that `set_bkg_method` set, or None."""
    stat = selected_stat(find_session(session))
    return None if stat is None else stat.method.name


def _one_dataset(session: Session, id: DataId) -> DatasetModels:
    ids = chosen_ids(session, session.get_default_id() if id is None else id, (), need_model=False)
    require_pha(session, ids)
    return dataset_models(session, ids[0])


def automatic_model(id: DataId = None, *, session: Session | None = None) -> SplineBackground:
    """Return the automatic background of a data set as a Sherpa model.

    While a method is set, this is the very model that the joint fit uses.
    """
    session = find_session(session)
    item = _one_dataset(session, id)
    item.read.spectrum.require(METHODS["joint"])
    return (selected_stat(session) or JointCStat()).backgrounds.spline(item)


def automatic_background(
    id: DataId = None, *, session: Session | None = None
) -> AutomaticBackground:
    """Return the automatic background as fitted to the background region, to print or plot."""
    chosen = automatic_model(id, session=session).chosen
    warn(chosen.notes())
    return chosen


def fitted_background(id: DataId = None, *, session: Session | None = None) -> Array:
    """Return the background region's counts in each fitted bin, as the current method has them.

    For wstat this is the profiled background at the current parameter values.
    """
    session = find_session(session)
    stat, item = selected_stat(session), _one_dataset(session, id)
    if stat is None or item.source is None:
        raise BkgStatsError("Call set_source and set_bkg_method first.")
    if not item.read.backgrounds:
        raise BkgStatsError(f"Data set {item.label} has no background. Load one with load_bkg.")
    if not stat.method.has_model:
        return stat.fitted_background(item.data, item.folded_source())
    _, *regions = fitted_regions(item, stat.method, stat.backgrounds)
    return np.sum([model(region.x) for _, region, model in regions], axis=0)
