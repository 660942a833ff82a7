"""Reading a PHA data set and its backgrounds into plain arrays.

The one rule: the background is grouped and filtered as the source is, whatever its own settings.
"""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from astropy import units as u
from sherpa.astro.data import DataPHA

from ...compiled import Array
from ...errors import BkgStatsError
from ...likelihood.spectrum import Spectrum, poisson_counts
from . import keywords, uncertainty
from .binning import Binning, grouped_by_counts, noticed_bins
from .keywords import Part
from .repeats import repeats_within

_SCALES = ("BACKSCAL", "AREASCAL")
_SCALE_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Background:
    """One of a data set's background spectra."""

    counts: Array  # in the bins
    area: Array  # BACKSCAL x AREASCAL x EXPOSURE of each channel
    backscal_ratio: Array  # the source's BACKSCAL over this one's, in each channel


@dataclass(frozen=True, eq=False)
class Dataset:
    """A data set as it is fitted. The spectrum holds all of its backgrounds, summed."""

    spectrum: Spectrum
    binning: Binning
    backgrounds: dict[Any, Background]
    notes: tuple[str, ...]


_read: "WeakKeyDictionary[DataPHA, tuple[list[Any], Dataset]]" = WeakKeyDictionary()


def _fingerprint(data: DataPHA) -> list[Any]:
    values = [data.mask, data.grouping, data.quality_filter, data.grouped, data.subtracted]
    values += [data.units, id(data.get_response()[0]), id(data.get_response()[1])]
    for bkg_id in (None, *data.background_ids):
        part = data if bkg_id is None else data.get_background(bkg_id)
        values += [bkg_id, part.counts, part.quality, part.staterror, part.exposure]
        values += [part.syserror, part.backscal, part.areascal]
        values += [keywords.keyword(part, name) for name in ("HDUCLAS2", "POISSERR", "SYS_ERR")]
    return [value.tobytes() if hasattr(value, "tobytes") else value for value in values]


def read_dataset(data: DataPHA, label: Any) -> Dataset:
    """Return the data set's arrays. They are kept until something in it changes."""
    fingerprint = [str(label), *_fingerprint(data)]
    if data not in _read or _read[data][0] != fingerprint:
        _read[data] = fingerprint, _Reader(data, label).read()
    return _read[data][1]


def net_spectrum_error(label: Any) -> BkgStatsError:
    """Return the refusal of a net spectrum that has a background, or nothing beside it."""
    return BkgStatsError(
        f"Data set {label} is a net spectrum (HDUCLAS2 = NET): its background is already "
        "subtracted, so it is not Poisson. Load the total spectrum instead. A net spectrum is "
        "taken only with no background, and beside a data set that has one."
    )


def channel_energies(data: DataPHA) -> tuple[Array, Array] | None:
    """Return each channel's edges in keV, or None if no response gives them."""
    arf, rmf = data.get_response()
    if rmf is not None and rmf.e_min is not None:
        edges = rmf.e_min, rmf.e_max
    elif rmf is None and arf is not None:
        edges = arf.energ_lo, arf.energ_hi
    else:
        return None
    return (np.minimum(*edges), np.maximum(*edges)) if len(edges[0]) == data.channel.size else None


class _Reader:
    def __init__(self, data: DataPHA, label: Any) -> None:
        self.data, self.label, self.name = data, str(label), f"data set {label}"
        self.source = Part(data, label)
        self.backgrounds = {
            key: Part(data.get_background(key), label, key) for key in data.background_ids
        }
        self.notes: list[str] = []

    def read(self) -> Dataset:
        self._check_kind()
        data = self.data
        own = [keywords.channel_scale(self.source, name) for name in _SCALES]
        scales = {
            bkg_id: [keywords.channel_scale(part, name) for name in _SCALES]
            for bkg_id, part in self.backgrounds.items()
        }
        for part in (self.source, *self.backgrounds.values()):
            errors_matter = part is not self.source or keywords.is_net(data)
            self.notes += uncertainty.lost_file_notes(part, errors_matter)
        binning = self._usable_bins(own, scales)
        net = keywords.is_net(data)
        if net:
            source = binning.sum(np.asarray(data.counts, dtype=float))
        else:
            source = self._binned(binning, data.counts, f"The source spectrum of {self.name}")
            self.notes += uncertainty.unused_error_notes(self.source, binning)
        if not net and grouped_by_counts(binning, np.asarray(data.counts, dtype=float)):
            self.notes.append(
                f"Data set {self.label} is grouped by its source counts. Bins then end on upward "
                "fluctuations, which biases every method, and simulations on fixed bins do not "
                f"show that. Call {self.source.command('ungroup')}, or group by channels or by "
                "background counts."
            )
        variance, counts = self._background_counts(binning)
        if net:
            variance = self._net_variance(binning, source)
        exposure, exposures = self._exposures()
        backgrounds = {
            bkg_id: Background(counts[bkg_id], exposures[bkg_id] * back * area, own[0] / back)
            for bkg_id, (back, area) in scales.items()
        }
        scale, area = np.zeros(binning.nbins), np.ones(binning.nbins)
        if backgrounds:
            middle = binning.middle
            sizes = [exposures[key] * middle(back) * middle(a) for key, (back, a) in scales.items()]
            scale = exposure * middle(own[0]) * middle(own[1]) / np.sum(sizes, axis=0)
            area = binning.sum(np.sum([part.area for part in backgrounds.values()], axis=0))
            self._check_grouped_scale(scale, binning.sum(exposure * own[0] * own[1]) / area)
            area *= binning.channels.size / area.sum()
        low, high, unit = self._edges(binning)
        spectrum = Spectrum(
            source=source,
            background=np.sum([np.zeros(binning.nbins), *counts.values()], axis=0),
            scale=scale,
            variance=variance,
            area=area,
            position=binning.middle(np.asarray(data.channel, dtype=float)),
            low=low,
            high=high,
            dataset=np.zeros(binning.nbins, dtype=int),
            labels=(self.label,),
            units=(unit,),
        )
        return Dataset(spectrum, binning, backgrounds, tuple(self.notes))

    def _check_kind(self) -> None:
        data = self.data
        if data.channel is None or data.counts is None:
            raise BkgStatsError(f"Data set {self.label} has no counts. Load a PHA file into it.")
        if data.subtracted:
            raise BkgStatsError(
                f"The background of {self.name} is subtracted, and a difference of counts is not "
                f"Poisson. Call {self.source.command('unsubtract')} first."
            )
        if keywords.is_net(data) and self.backgrounds:
            raise net_spectrum_error(self.label)
        for bkg in (part.data for part in self.backgrounds.values()):
            if np.shape(bkg.counts) != data.counts.shape:
                raise BkgStatsError(
                    f"The background of {self.name} has {np.size(bkg.counts)} channels and the "
                    f"source {data.counts.size}. Extract both with the same channels."
                )
        if str(keywords.keyword(data, "CORRFILE") or "none").strip().lower() not in ("none", ""):
            self.notes.append(f"The CORRFILE of {self.name} is not applied, as in Sherpa.")

    def _usable_bins(self, own: list[Array], scales: dict[Any, list[Array]]) -> Binning:
        noticed = noticed_bins(self.data)
        needed = [*own, *(s for pair in scales.values() for s in pair)] if scales else own[1:]
        unscaled = np.isnan(np.sum(needed, axis=0))
        bad = np.any([unscaled, *(keywords.bad(p.data) for p in self.backgrounds.values())], axis=0)
        dropped = unscaled | (bad & ~keywords.bad(self.data))
        binning = noticed.without(dropped)
        if not binning.nbins:
            raise BkgStatsError(
                f"Data set {self.label} has no noticed bins that can be used. Widen the filter "
                f"with {self.source.command('notice_id', 'low', 'high')}."
            )
        if lost := noticed.channels.size - binning.channels.size:
            without_scale = int(unscaled[noticed.channels].sum())
            self.notes.append(
                f"{lost} noticed channels of {self.name} are left out of both regions: "
                f"{without_scale} have no valid BACKSCAL or AREASCAL, and {lost - without_scale} "
                "are bad in the background only."
            )
        if flagged := int(keywords.doubtful(self.data)[binning.channels].sum()):
            # Grouped, ignore_bad forgets the band. Ungrouped, a later notice undoes its work.
            cure = self.source.command("ignore_bad")
            if self.data.grouped:
                cure += f" and then {self.source.command('notice_id', 'low', 'high')} again"
            else:
                cure += " after your last notice"
            self.notes.append(
                f"{flagged} noticed channels of {self.name} have a QUALITY flag and are fitted. "
                f"To leave them out, call {cure}."
            )
        return binning

    @staticmethod
    def _binned(binning: Binning, counts: Array, what: str) -> Array:
        return np.bincount(binning.bins, poisson_counts(counts[binning.channels], what))

    def _background_counts(self, binning: Binning) -> tuple[Array, dict[Any, Array]]:
        """Return the variance of the summed background, and each background's counts."""
        what = f"The background of {self.name}"
        counts, variances, gaussian = {}, [], False
        for bkg_id, part in self.backgrounds.items():
            bkg = part.data
            if not uncertainty.is_gaussian(bkg):
                counts[bkg_id] = self._binned(binning, bkg.counts, what)
                variances.append(counts[bkg_id])
                self.notes += uncertainty.unused_error_notes(part, binning)
                continue
            gaussian, counts[bkg_id] = True, binning.sum(np.asarray(bkg.counts, dtype=float))
            variances.append(uncertainty.gaussian_variance(bkg, binning))
            if not np.isfinite(counts[bkg_id] + variances[-1]).all():
                raise BkgStatsError(f"{what} has NaN counts or errors. Ignore those channels.")
        self.notes += repeats_within(self.source)
        return np.sum(variances, axis=0) if gaussian else np.full(binning.nbins, np.nan), counts

    def _net_variance(self, binning: Binning, counts: Array) -> Array:
        variance = uncertainty.gaussian_variance(self.data, binning)
        if unusable := int((~(np.isfinite(counts + variance) & (variance > 0))).sum()):
            raise BkgStatsError(
                f"Data set {self.label} is a net spectrum, and {unusable} of its bins have no "
                "value or no error. Ignore those, or give the errors with "
                f"{self.source.command('set_staterror', 'errors')}."
            )
        self.notes.append(
            f"Data set {self.label} is a net spectrum with Gaussian errors, so it is fitted by "
            "chi-squared, and simulations draw it as Gaussian."
        )
        return variance

    def _exposures(self) -> tuple[float, dict[Any, float]]:
        own = keywords.exposure(self.source)
        others = {bkg_id: keywords.exposure(part) for bkg_id, part in self.backgrounds.items()}
        parts = [self.source, *self.backgrounds.values()]
        missing = [part.data.exposure is None for part in parts]
        if any(missing) and not all(missing):
            part = parts[missing.index(True)]
            raise BkgStatsError(
                f"There is no EXPOSURE for {part}, so the two regions cannot be scaled. Give it "
                f"with {part.command('set_exposure', 'seconds')}."
            )
        if all(missing) and others:
            self.notes.append(
                f"Data set {self.label} and its background have no EXPOSURE; they are taken as "
                "equal. Give the true ones with set_exposure."
            )
        return own or 1.0, {bkg_id: value or 1.0 for bkg_id, value in others.items()}

    def _check_grouped_scale(self, used: Array, summed: Array) -> None:
        if uneven := int((np.abs(used / summed - 1) > _SCALE_TOLERANCE).sum()):
            self.notes.append(
                f"In {uneven} groups of {self.name} the background scale varies so much that its "
                f"mid-range, which is used as in Sherpa, is over {_SCALE_TOLERANCE:.0%} from its "
                f"mean. Call {self.source.command('ungroup')} to avoid that error."
            )

    def _edges(self, binning: Binning) -> tuple[Array, Array, str]:
        edges, unit = channel_energies(self.data), "keV"
        if edges is None or self.data.units == "channel":
            edges, unit = (self.data.channel - 0.5, self.data.channel + 0.5), "channel"
        low, high = binning.extremes(edges[0])[0], binning.extremes(edges[1])[1]
        if unit == "keV" and self.data.units == "wavelength":
            low, high = u.keV.to(u.AA, np.array([high, low]), u.spectral())
            unit = "Angstrom"
        return low, high, unit
