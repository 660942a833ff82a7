"""Steps that several commands share."""

from typing import Any, TypeVar

from ...errors import warn
from ..convert.reading import Data
from ..patches.session import DataId, Session
from .method import get_bkg_method

Noted = TypeVar("Noted", bound=Any)


def with_warnings(result: Noted) -> Noted:
    """Give a result's notes as warnings, and return it."""
    warn(result.notes)
    return result


def method_set_for(id: Data, session: Session | None) -> str | None:
    """Return the session's method, which does not apply to plain counts."""
    return get_bkg_method(session=session) if isinstance(id, DataId) else None
