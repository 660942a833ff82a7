"""The settings that XSPEC's models depend on, beside their parameters."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

from sherpa.models import Model

from ...errors import BkgStatsError
from ..stats.models import components


def require_xspec(purpose: str) -> ModuleType:
    """Return Sherpa's XSPEC module, or raise an error that says what needs it."""
    try:
        import sherpa.astro.xspec
    except ImportError as error:
        raise BkgStatsError(
            f"{purpose} needs XSPEC's models, which this Sherpa lacks. Use the Sherpa of CIAO, or "
            "one built with XSPEC."
        ) from error
    return sherpa.astro.xspec


def describe_xspec(models: Iterable[Model]) -> tuple[str, ...]:
    """Return XSPEC's version and settings as lines, or none if no component is XSPEC's."""
    if (xspec := sys.modules.get("sherpa.astro.xspec")) is None:
        return ()
    parts = [p for model in models for p in components(model) if isinstance(p, xspec.XSModel)]
    if not parts:
        return ()
    abundances = xspec.get_xsabund()
    if abundances == "file":
        values = (f"{name} {value:.6g}" for name, value in xspec.get_xsabundances().items())
        abundances = ", ".join(values)
    hubble, deceleration, dark_energy = xspec.get_xscosmo()
    strings = xspec.get_xsstate()["modelstrings"]
    tables = [part for part in parts if isinstance(part, xspec.XSTableModel)]
    return (
        f"version = {xspec.get_xsversion()}",
        f"abundances = {abundances}",
        f"cross sections = {xspec.get_xsxsect()}",
        f"cosmology = H0 {hubble:.6g}, q0 {deceleration:.6g}, lambda0 {dark_energy:.6g}",
        *(f"xset {name} = {value}" for name, value in sorted(strings.items())),
        *dict.fromkeys(f"table model {t.name.rpartition('.')[2]} = {t.filename}" for t in tables),
    )


@contextmanager
def xspec_tables(abundances: str | None, cross_sections: str | None) -> Iterator[None]:
    """Set XSPEC's abundances and cross sections for a while; None leaves one as it is."""
    if abundances is None and cross_sections is None:
        yield
        return
    xspec = require_xspec("--abund" if abundances is not None else "--xsect")
    before = xspec.get_xsstate()
    try:
        for setter, value, choices in (
            (xspec.set_xsabund, abundances, "abundances, such as wilm or angr, or a file of them"),
            (xspec.set_xsxsect, cross_sections, "cross sections: vern, bcmc or obcm"),
        ):
            try:
                if value is not None:
                    setter(value)
            except ValueError as error:
                raise BkgStatsError(f"XSPEC does not take {value!r}. Name {choices}.") from error
        yield
    finally:
        xspec.set_xsstate(before)
