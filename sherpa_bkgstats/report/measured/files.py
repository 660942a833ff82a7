"""A `Measurement` as a file."""

import os
import textwrap
from pathlib import Path

from astropy.io import fits

from ...diagnostics.inference.measurement import Measurement
from ...presentation import save
from ..document import plain, to_html
from ..files import write_by_suffix, write_ecsv
from ..latex import escaped, prose, table_lines
from ..reports import data_names, flux_lines
from ..webpage import embedded_figure, write_page
from .paragraph import percent
from .summary import digits_of, measurement_report
from .units import unit_latex

_COMMENT_WIDTH = 72


def _write_latex(m: Measurement, path: Path) -> None:
    rows = [
        [
            escaped(name) + "$^{a}$" * own.extrapolated,
            digits_of(own).latex,
            unit_latex(own.unit),
        ]
        for name, own in m.items()
    ]
    caption = (
        f"Best fit of {data_names(m.provenance)}, with {percent(m.confidence)} intervals. "
        + " ".join(flux_lines(m.fluxes, marked=False))
    )
    caption = prose(caption)
    if any(own.extrapolated for own in m.values()):
        caption += " $^{a}$Extrapolated beyond the fitted bins."
    lines = [
        *(f"% Warning: {escaped(note)}" for note in m.notes),
        *table_lines("table", caption, "lcl", ["Quantity", "Value", "Unit"], rows),
        f"% For the methods section (seed {m.seed}):",
        f"% {prose(m.paragraph)}",
    ]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _ascii(text: str) -> str:
    return plain(text).encode("ascii", "backslashreplace").decode()


def _write_fits(m: Measurement, path: Path) -> None:
    table = m.to_table()
    table.meta.clear()
    for name in [name for name in table.colnames if table[name].dtype.kind == "U"]:
        table[name] = [*map(_ascii, table[name])]
    hdu = fits.table_to_hdu(table)
    hdu.name, header = "MEASUREMENT", hdu.header
    header["CREATOR"] = f"sherpa_bkgstats {m.versions['sherpa_bkgstats']}"
    header["METHOD"], header["CONFLEV"] = m.method, (m.confidence, "confidence of the intervals")
    header["STATVAL"], header["NSIM"], header["SEED"] = m.fit.statistic, m.nsim, m.seed
    for text in (m.paragraph, *(f"Warning: {note}" for note in m.notes)):
        for line in textwrap.wrap(_ascii(text), _COMMENT_WIDTH):
            header.add_comment(line)
    fits.HDUList([fits.PrimaryHDU(), hdu]).writeto(path, checksum=True)


def _write_webpage(m: Measurement, path: Path) -> None:
    document = measurement_report(m)
    caption = "Each profile, with the thresholds that were simulated near the interval's ends."
    parts = [to_html(document, "h1"), embedded_figure(m, None, caption)]
    write_page(path, str(document[0]), parts, m.provenance, m.versions)


@save.register
def _save(m: Measurement, path: str | os.PathLike[str], overwrite: bool) -> None:
    writers = {
        ".fits": _write_fits,
        ".ecsv": write_ecsv,
        ".tex": _write_latex,
        ".html": _write_webpage,
    }
    write_by_suffix(m, path, overwrite, writers)
