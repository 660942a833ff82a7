"""The command line's arguments."""

import argparse
import math
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from ..diagnostics.replicates.running import usable_cores
from ..errors import BkgStatsError
from ..likelihood.methods import METHODS
from ..version import __version__

PROGRAM = "sherpa-bkgstats"
_MODEL = '"xstbabs.gal * xspowerlaw.pl"'


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise BkgStatsError(f"{message}. See {self.prog} --help.")


def _band(text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        low = high = math.nan
    if not 0 <= low < high < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is no band; write LOW:HIGH in keV, as 0.5:7")
    return low, high


def _assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        if math.isfinite(number := float(value)):
            return name.strip(), number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} gives no value; write NAME=NUMBER, as gal.nH=0.1")


def _seconds(text: str) -> float:
    with suppress(ValueError):
        if (seconds := float(text)) >= 0:
            return seconds
    raise argparse.ArgumentTypeError(f"{text!r} is no time; write a number of seconds")


def _table(text: str) -> tuple[str, str]:
    name, _, file = text.partition("=")
    if not name.isidentifier() or not file:
        raise argparse.ArgumentTypeError(f"{text!r} names no table; write NAME=FILE, as t=my.mod")
    return name, file


def _add_shared(parser: argparse.ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    data.add_argument("--band", type=_band, metavar="LOW:HIGH", help="the energies to fit, in keV")
    for flag, keyword in (("background", "BACKFILE"), ("arf", "ANCRFILE"), ("rmf", "RESPFILE")):
        data.add_argument(f"--{flag}", metavar="FILE", help=f"in place of the header's {keyword}")
    data.add_argument(
        "--row", type=int, metavar="N", help="the row of a type II file, from 1; or write FILE{N}"
    )
    data.add_argument(
        "--keep-bad", action="store_true", help="fit channels with a QUALITY flag too"
    )
    data.add_argument("--ungroup", action="store_true", help="ignore the file's GROUPING")
    model = parser.add_argument_group("model (the options with a NAME can be repeated)")
    model.add_argument("--model", required=True, help=f"a Sherpa expression, such as {_MODEL}")
    for flag, text in (
        ("set", "a parameter's starting or frozen value"),
        ("truth", "a value to simulate, in place of the fitted one"),
    ):
        model.add_argument(
            f"--{flag}",
            type=_assignment,
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help=text,
        )
    for flag in ("freeze", "thaw"):
        model.add_argument(
            f"--{flag}", action="append", default=[], metavar="NAME", help=f"{flag} a parameter"
        )
    model.add_argument(
        "--table",
        type=_table,
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="load an XSPEC table model, to use in --model by its name",
    )
    model.add_argument(
        "--abund", metavar="TABLE", help="XSPEC's abundances: wilm, angr, lodd..., or a file"
    )
    model.add_argument("--xsect", metavar="TABLE", help="XSPEC's cross sections: vern, bcmc, obcm")
    run = parser.add_argument_group("simulation")
    run.add_argument(
        "--methods",
        type=lambda text: tuple(name.strip() for name in text.split(",")),
        metavar="A,B",
        help=f"any of {','.join(METHODS)} (default: all that apply)",
    )
    run.add_argument("--nsim", type=int, default=1000, help="the replicates (default: 1000)")
    run.add_argument("--seed", type=int, help="default: a new one, which is reported")
    run.add_argument("--coverage", action="store_true", help="also test the error intervals")
    run.add_argument(
        "--reselect",
        action="store_true",
        help="choose the background anew in each replicate (slow)",
    )


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of both commands."""
    parser = _Parser(
        prog=PROGRAM,
        description="Measure what each way of treating a Poisson background does to a spectrum.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    example = f"--model {_MODEL} --abund wilm --band 0.5:7 --seed 1 --output"
    one = commands.add_parser(
        "diagnose",
        help="simulate one spectrum, and recommend a method",
        description="Fit a spectrum by each method, simulate it, and print each method's bias.",
        epilog=f"Example: {PROGRAM} diagnose source.pi {example} report.html",
    )
    one.add_argument("file", type=Path, help="an OGIP PHA file")
    one.add_argument(
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="also write .html, .fits, .ecsv or .tex; can be repeated",
    )
    one.add_argument("--workers", type=int, default=1, help="threads (default: 1)")
    one.add_argument("--overwrite", action="store_true", help="replace existing output")
    _add_shared(one)
    many = commands.add_parser(
        "survey",
        help="do the same for a catalogue, a row for each spectrum",
        description="Diagnose many spectra. Repeat the command to resume a run that was stopped.",
        epilog=f"Example: {PROGRAM} survey *.pi {example} table.ecsv",
    )
    many.add_argument("files", nargs="*", metavar="FILE", help="PHA files, or @LIST for a list")
    many.add_argument(
        "--list",
        action="append",
        default=[],
        metavar="LIST",
        help="a text file with a PHA file on each line, relative to the list; # starts a comment",
    )
    many.add_argument("--output", type=Path, required=True, metavar="FILE", help="the .ecsv table")
    many.add_argument(
        "--workers", type=int, default=usable_cores(), help="processes (default: one a core)"
    )
    many.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    many.add_argument(
        "--wait",
        type=_seconds,
        default=60.0,
        metavar="SECONDS",
        help="how long the Dask cluster may have no workers; inf is for ever (default: 60)",
    )
    many.add_argument("--overwrite", action="store_true", help="start again instead of resuming")
    _add_shared(many)
    return parser
