"""The FITS file that keeps a whole `Diagnosis`. docs/results.md describes it."""

import json
import warnings
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyWarning

from ..compiled import Array
from ..diagnostics.bias.diagnosis import Diagnosis
from ..diagnostics.bias.logarithms import logarithmic_parameters
from ..diagnostics.bias.summaries import REFERENCE, MethodResult
from ..diagnostics.bias.version3 import Version3Result
from ..diagnostics.fluxes import FluxDefinition
from ..diagnostics.inputs import Provenance
from ..diagnostics.observed.comparison import Comparison
from ..diagnostics.observed.fitter import BestFit
from ..errors import BkgStatsError
from ..likelihood.spectrum import Spectrum

FORMAT_NAME, FORMAT_VERSION = "sherpa_bkgstats diagnosis", 4
_BIN_COLUMNS = (
    "source", "background", "scale", "variance", "area", "position", "low", "high", "dataset",
)  # fmt: skip
_SCALARS = (
    "truth", "true_flux", "nsim", "seed", "route", "origin", "background_pvalue", "versions",
    "checksum",
)  # fmt: skip


def _table(name: str, columns: dict[str, Array]) -> fits.BinTableHDU:
    layout = [(key, values.dtype, values.shape[1:]) for key, values in columns.items()]
    return fits.BinTableHDU(np.rec.fromarrays(list(columns.values()), dtype=layout), name=name)


def _by_region(values: Array) -> Array:
    return values.reshape(2, -1).T


def write_fits(d: Diagnosis, path: Path) -> None:
    """Write the file. Names and all other text are JSON, since FITS headers hold ASCII only."""
    comparison, spectrum = d.comparison, d.comparison.spectrum
    bins = {name: getattr(spectrum, name) for name in _BIN_COLUMNS}
    bins |= {} if spectrum.template is None else {"template": spectrum.template}
    bins["expected"] = _by_region(d.expected)
    methods, tables = {}, []
    for method, result in d.all_results.items():
        methods[method] = {
            "truth": result.truth,
            "at_limit": result.at_limit,
            "deltas": list(result.deltas),
            "scale_shifts": result.scale_shifts,
        }
        if fit := comparison.get(method):
            bins[f"fitted_{method}"] = _by_region(fit.fitted)
            kept = {f.name: getattr(fit, f.name) for f in fields(fit) if f.name != "fitted"}
            methods[method]["fit"] = kept | {"coefficients": fit.coefficients.tolist()}
        bins[f"df_{method}"] = _by_region(result.df_by_bin)
        columns = {f"value{k}": values for k, values in enumerate(result.samples.values())}
        columns |= {f"delta{k}": values for k, values in enumerate(result.deltas.values())}
        columns |= {"statistic": result.statistics, "converged": result.converged}
        columns |= {"df": result.df_terms} | ({"fresh": result.fresh} if result.fresh.size else {})
        tables.append(_table(method, columns))
    meta = {name: getattr(d, name) for name in _SCALARS} | {
        "notes": d.notes,
        "old_errors": any(isinstance(result, Version3Result) for result in d.values()),
        REFERENCE: methods.pop(REFERENCE, None),
        "methods": methods,
        "parameters": comparison.parameters,
        "provenance": asdict(comparison.provenance),
        "fluxes": {name: asdict(flux) for name, flux in comparison.fluxes.items()},
        "comparison_notes": comparison.notes,
        "labels": spectrum.labels,
        "units": spectrum.units,
        "scale_error": spectrum.scale_error,
    }
    primary = fits.PrimaryHDU()
    primary.header["CONTENT"] = FORMAT_NAME
    primary.header["FMTVERS"] = (FORMAT_VERSION, "format version")
    primary.header["CREATOR"] = f"sherpa_bkgstats {d.versions['sherpa_bkgstats']}"
    primary.header["SEED"], primary.header["NSIM"] = d.seed, d.nsim
    text = fits.ImageHDU(np.frombuffer(json.dumps(meta).encode(), np.uint8), name="META")
    fits.HDUList([primary, text, _table("BINS", bins), *tables]).writeto(path, checksum=True)


def read_fits(path: Path) -> Diagnosis:
    """Read the file, or raise an error that says what is wrong with it."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            warnings.simplefilter("error", AstropyWarning)
            with open(path, "rb") as file, fits.open(file, memmap=False) as hdus:
                _check(hdus, path)
                return _diagnosis(hdus)
    except BkgStatsError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise BkgStatsError(f"Cannot read {path}: {error.strerror}.") from error
    except Exception as error:  # Broken bytes can trip astropy in any number of ways.
        raise BkgStatsError(
            f"{path} is damaged or is no FITS file ({error}). Only the .fits file of a Diagnosis "
            "can be read; restore it from a copy, or run diagnose again."
        ) from error


def _check(hdus: fits.HDUList, path: Path) -> None:
    header = hdus[0].header
    if header.get("CONTENT") != FORMAT_NAME:
        raise BkgStatsError(f"{path} is not a saved Diagnosis. Give a file written by d.write.")
    if header["FMTVERS"] > FORMAT_VERSION:
        raise BkgStatsError(
            f"{path} has format version {header['FMTVERS']}, newer than the {FORMAT_VERSION} that "
            "this release reads. Upgrade sherpa_bkgstats."
        )
    for hdu in hdus:
        if hdu.verify_checksum() != 1 or hdu.verify_datasum() != 1:
            raise ValueError(f"the checksum of {hdu.name} is wrong")
    # astropy skips the headers' padding. With it, the words of an intact file sum to minus zero.
    words = np.fromfile(path, ">u4")
    if words[:2].tobytes() == b"SIMPLE  " and int(words.sum(dtype=np.uint64)) % 0xFFFFFFFF:
        raise ValueError("its checksum is wrong")


def _diagnosis(hdus: fits.HDUList) -> Diagnosis:
    meta = json.loads(hdus["META"].data.tobytes())

    def column(table: str, name: str) -> Array:
        values = np.asarray(hdus[table].data[name])
        return values.astype(values.dtype.newbyteorder("="))

    def both_regions(name: str) -> Array:
        return column("BINS", name).T.ravel()

    def numbered(table: str, prefix: str, names: Any) -> dict[str, Array]:
        return {name: column(table, f"{prefix}{k}") for k, name in enumerate(names)}

    origin: dict[str, Any] = {
        k: v if v is None else tuple(v) for k, v in meta["provenance"].items()
    }
    # Version 1 has the components beside the provenance, if at all.
    provenance = Provenance(**{"components": tuple(meta.get("components", ())), **origin})

    def replicates(
        method: str, own: dict[str, Any], reference: MethodResult | None
    ) -> MethodResult:
        has_fresh = "fresh" in hdus[method].columns.names
        return (Version3Result if meta.get("old_errors", True) else MethodResult)(
            truth=own["truth"],
            samples=numbered(method, "value", own["truth"]),
            statistics=column(method, "statistic"),
            converged=column(method, "converged"),
            at_limit=own["at_limit"],
            df_terms=column(method, "df"),
            df_by_bin=both_regions(f"df_{method}"),
            deltas=numbered(method, "delta", own["deltas"]),
            fresh=column(method, "fresh") if has_fresh else np.empty(0),
            logarithmic=logarithmic_parameters(meta["parameters"], provenance),
            reference=reference,
            scale_shifts=own.get("scale_shifts", {}),
        )

    reference = replicates(REFERENCE, meta[REFERENCE], None) if meta.get(REFERENCE) else None
    fitted, results = {}, {}
    for method, own in meta["methods"].items():
        arrays = {"coefficients": np.array(own["fit"]["coefficients"], dtype=float)}
        fitted[method] = BestFit(**own["fit"] | arrays, fitted=both_regions(f"fitted_{method}"))
        results[method] = replicates(method, own, reference)
    spectrum = Spectrum(
        **{name: column("BINS", name) for name in _BIN_COLUMNS},
        scale_error=meta.get("scale_error", 0.0),
        template=column("BINS", "template") if "template" in hdus["BINS"].columns.names else None,
        labels=tuple(meta["labels"]),
        units=tuple(meta["units"]),
    )
    comparison = Comparison(
        fits=fitted,
        parameters=tuple(meta["parameters"]),
        spectrum=spectrum,
        provenance=provenance,
        notes=tuple(meta["comparison_notes"]),
        fluxes={
            name: FluxDefinition(**own | {"band": tuple(own["band"])})
            for name, own in meta.get("fluxes", {}).items()
        },
    )
    return Diagnosis(
        results=results,
        comparison=comparison,
        expected=both_regions("expected"),
        notes=tuple(meta["notes"]),
        **{name: meta[name] for name in _SCALARS},
    )
