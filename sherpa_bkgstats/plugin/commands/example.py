"""A real spectrum to try the commands on."""

from importlib.resources import files

import numpy as np
from sherpa.utils.logging import SherpaVerbosity

from ...errors import BkgStatsError
from ...helptext import with_shared_help
from ..patches.session import DataId, Session, find_session

_SPECTRUM = "astro/datastack/tests/data/acisf04938_000N002_r0043_pha3.fits"


@with_shared_help
def load_example(share: float = 0.1, id: DataId = None, *, session: Session | None = None) -> None:
    """Load a Chandra spectrum with its background and response, to try the commands on.

    It is a source from the Chandra Source Catalog that comes with Sherpa, ungrouped and noticed in
    0.5-7 keV. No source model is set.

    Parameters
    ----------
    share
        The share of the photons to keep, as if the exposure had been that much shorter. The same
        photons are kept each time. The whole spectrum has about 1,700 counts.
    id
        The data set to load into, which is replaced. By default it is Sherpa's default one.

    Raises
    ------
    BkgStatsError
        If ``share`` is not above 0 and at most 1.

    Examples
    --------
    >>> from sherpa.astro import ui
    >>> import sherpa_bkgstats as bs
    >>> bs.load_example(share=0.04)
    >>> int(ui.get_dep(filter=True).size), int(ui.calc_data_sum(0.5, 7))
    (446, 65)
    """
    if not isinstance(share, int | float | np.number) or not 0 < share <= 1:
        raise BkgStatsError(f"share must be above 0 and at most 1, not {share!r}.")
    session = find_session(session)
    id = session.get_default_id() if id is None else id
    with SherpaVerbosity("ERROR"):
        session.load_pha(id, str(files("sherpa") / _SPECTRUM))
        session.notice_id(id, 0.5, 7)
    generator = np.random.default_rng(1)
    for data in (session.get_data(id), session.get_bkg(id)):
        data.counts = generator.binomial(data.counts.astype(int), share).astype(float)
        data.exposure *= share
