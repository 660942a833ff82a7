"""The ``sherpa-bkgstats`` command."""

import os
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..diagnostics.inputs import FLUX
from ..diagnostics.replicates.running import make_run
from ..errors import BkgStatsError
from ..likelihood.methods import find_method
from ..plugin.commands.loading import Setup, SpectrumFiles, open_spectra
from ..progress import progress_bar
from ..report.document import plain
from ..report.files import check_destination
from .analysis import diagnose_source, measure_source
from .arguments import PROGRAM, make_parser
from .request import (
    STACK,
    ModelFacts,
    Request,
    band_notes,
    check_request,
    fit_inputs,
    one_line,
    prepared,
)
from .rows import FAILED
from .sources.catalogue import read_catalogue
from .sources.listfile import read_list
from .sources.source import Source
from .survey import Survey, run_survey, tell
from .tables.columns import clashing_name

_LIST_SUFFIXES = (".lis", ".list", ".lst", ".txt")
_TABLE_SUFFIXES = (".csv", ".tsv", ".ecsv")
# What `measure` takes once for each spectrum.
_FOR_EACH = ("background", "arf", "rmf", "band")


def _absolute(name: str | None) -> str | None:
    return name if name is None or name.lower() == "none" else os.path.abspath(name)


def _check_combination(args: Namespace) -> None:
    if args.measure and (args.truth or args.coverage or args.reselect):
        raise BkgStatsError("--truth, --coverage and --reselect are for diagnoses, not --measure.")
    if args.confidence is not None and not args.measure:
        raise BkgStatsError("--confidence is that of the intervals, so it needs --measure.")
    if args.template == STACK and args.command != "survey":
        raise BkgStatsError(f"Only a survey can use --template {STACK}. Name a PHA file instead.")


def _request(args: Namespace) -> tuple[Request, ModelFacts]:
    """Check all that is common to every spectrum, before any is loaded."""
    make_run(args.nsim, args.seed, None, args.workers, None)
    _check_combination(args)
    setup = Setup(
        args.model,
        args.band,
        tuple(args.set),
        tuple(args.freeze),
        tuple(args.thaw),
        background=_absolute(args.background),
        arf=_absolute(args.arf),
        rmf=_absolute(args.rmf),
        keep_bad=args.keep_bad,
        ungroup=args.ungroup,
        abund=os.path.abspath(args.abund) if os.path.isfile(args.abund or "") else args.abund,
        xsect=args.xsect,
        row=args.row,
        tables=tuple((name, os.path.abspath(file)) for name, file in args.table),
        cross_norm=args.cross_norm,
    )
    request = Request(
        setup,
        args.methods and tuple(find_method(name).name for name in args.methods),
        tuple(args.truth),
        args.nsim,
        args.coverage,
        args.reselect,
        tuple(args.fluxes),
        args.template if args.template in (None, STACK) else os.path.abspath(args.template),
        args.scale_error or None,
        args.measure,
        Request.confidence if args.confidence is None else args.confidence,
    )
    model = check_request(request)
    names = [*(p.name for p in model.parameters), FLUX, *(flux.name for flux in request.fluxes)]
    if request.fluxes and (name := clashing_name(names)):
        raise BkgStatsError(f"The name {name} is taken. Give the flux another.")
    return request, model


def _one_source(args: Namespace, spectra: Sequence[SpectrumFiles]) -> int:
    for path in args.output:
        check_destination(path, args.overwrite)
    request = _request(args)[0]
    run = make_run(args.nsim, args.seed, None, args.workers, None)
    result: Any
    with prepared(request.setup), progress_bar(None):
        inputs = fit_inputs(open_spectra(spectra, request.setup), request)
        if request.measure:
            found = measure_source(inputs, request, run)
            result, tests = found.measurement, f"\n\n{found.tests()}"
        else:
            result, tests = diagnose_source(inputs, request, run), ""
    notes = band_notes(inputs, spectra[0].band or request.setup.band)
    result = replace(result, notes=(*result.notes, *notes))
    try:
        for path in dict.fromkeys(args.output):
            result.write(path, args.overwrite)
    finally:
        print(f"{result}{tests}")  # A full disk must not cost the result.
    return 0


def _diagnose(args: Namespace) -> int:
    return _one_source(args, [SpectrumFiles(args.file)])


def _measure(args: Namespace) -> int:
    count, own = len(args.files), []
    if len(set(map(os.path.realpath, args.files))) < count:
        raise BkgStatsError("A spectrum is named twice, so it would count twice. Name it once.")
    for option in _FOR_EACH:
        given = getattr(args, option) or [None]
        if len(given) not in (1, count):
            raise BkgStatsError(
                f"--{option} is given {len(given)} times for {count} spectra. Give it once, or "
                "once for each in their order."
            )
        own.append(given * (count // len(given)))
        setattr(args, option, None)
    return _one_source(args, [SpectrumFiles(*row) for row in zip(args.files, *own, strict=True)])


def _survey_sources(args: Namespace, model: ModelFacts) -> list[Source]:
    if args.catalogue:
        if args.files or args.list or args.catalogue[1:]:
            raise BkgStatsError("Give one --catalogue, and no other files or lists with it.")
        if any(path.resolve() == args.catalogue[0].resolve() for path in args.output):
            raise BkgStatsError("The table would replace the catalogue. Choose another --output.")
        sources, notes = read_catalogue(args.catalogue[0], model.parameters)
        tell(notes)
        return sources
    files: list[str] = []
    for name in [*args.files, *(f"@{name}" for name in args.list)]:
        is_list = name.startswith("@") or name.lower().endswith(_LIST_SUFFIXES)
        if not is_list and name.lower().endswith(_TABLE_SUFFIXES):
            raise BkgStatsError(f"{name} is no spectrum. Write --catalogue {name}.")
        files += map(str, read_list(Path(name.removeprefix("@")))) if is_list else [name]
    if not files:
        raise BkgStatsError(
            "There are no spectra to survey. Name files, a --list or a --catalogue."
        )
    return [Source(file, (SpectrumFiles(os.path.abspath(file)),)) for file in files]


def _survey(args: Namespace) -> int:
    request, model = _request(args)
    survey = Survey(_survey_sources(args, model), request, model, [*dict.fromkeys(args.output)])
    try:
        rows, before = run_survey(
            survey, args.seed, args.overwrite, args.workers, args.scheduler, args.wait
        )
    except KeyboardInterrupt:
        without = " without --overwrite" if args.overwrite else ""
        raise KeyboardInterrupt(f"To resume, repeat the command{without}.") from None
    statuses = Counter(row["status"] for row in rows)
    counted = ", ".join(f"{count} {status}" for status, count in statuses.items())
    written = ", ".join(map(str, survey.outputs))
    print(f"{written}: {counted}" + (f" ({before} done before)." if before else "."))
    if statuses[FAILED] == len(rows):
        raise BkgStatsError(f"Every spectrum failed. The first: {rows[0]['message']}")
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    try:
        args = make_parser().parse_args(argv)
        return {"diagnose": _diagnose, "measure": _measure, "survey": _survey}[args.command](args)
    except KeyboardInterrupt as stop:
        print(f"{PROGRAM}: stopped. {stop}".rstrip(), file=sys.stderr)
        return 130
    except Exception as error:  # One line for any failure: a catalogue's log must stay readable.
        print(f"{PROGRAM}: error: {plain(one_line(error))}", file=sys.stderr)
        return 2
