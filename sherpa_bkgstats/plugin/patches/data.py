"""The private parts of Sherpa's PHA data sets."""

from sherpa.astro.data import DataPHA


def mark_regrouped(data: DataPHA) -> None:
    """Tell Sherpa that the grouping is no longer the file's, so that ``save_all`` writes it."""
    data._original_groups = False
