"""Holding back what Sherpa and XSPEC print."""

import ctypes
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import BkgStatsWarning

_STDOUT = 1


def _flush() -> None:
    sys.stdout.flush()
    ctypes.CDLL(None).fflush(None)


def discard_output() -> None:
    """Send standard output nowhere. XSPEC writes to it directly, whatever its chatter level."""
    _flush()
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), _STDOUT)


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back Sherpa's and XSPEC's chatter, and our own warnings, which the results carry."""
    level, output = logging.root.manager.disable, os.dup(_STDOUT)
    try:
        logging.disable(logging.ERROR)
        discard_output()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BkgStatsWarning)
            warnings.filterwarnings("ignore", module="sherpa|astropy")
            yield
    finally:
        _flush()
        os.dup2(output, _STDOUT)
        os.close(output)
        logging.disable(level)
