"""The fluxes that users ask for, and the paths from a Sherpa model to each."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, cast

import numpy as np
from scipy import sparse
from sherpa.astro import charge_e
from sherpa.models import ArithmeticConstantModel, Model
from sherpa.utils.err import SherpaErr

from ...compiled import Array
from ...diagnostics.fluxes import FLUX_UNITS, FluxDefinition, FluxKind
from ...diagnostics.inputs import FLUX
from ...errors import BkgStatsError
from ..patches.data import flux_grid
from ..patches.session import Session, evaluate_model, find_session
from ..pha.response import flux_weights, model_grid
from ..stats.dataset_models import DatasetModels
from ..stats.models import components
from .expression import ModelPath
from .matrices import flux_band
from .rescaling import rescaling_kernel

Band = tuple[float, float]

# A band may pass the response by this share, which is rounding; and the fitted bins by this one,
# since a filter ends at the edge of a channel.
_ROUNDING, _FILTER_EDGE = 1e-5, 0.02
# Tables of results have columns of these names.
_TAKEN = (FLUX, "statistic", "converged", "method", "sound", "undecided")


@dataclass(frozen=True)
class Flux:
    """The flux of the source, or of a part of it, in a band.

    Give it to `measure`, `compare` or `diagnose` in ``fluxes=``, or to `upper_limit`. It is what
    ``calc_energy_flux`` or ``calc_photon_flux`` returns for the same band and model.

    Parameters
    ----------
    low, high
        The band's ends in keV, as observed. They must lie within the response. A band that
        reaches beyond the fitted bins is marked as an extrapolation.
    model
        A part of the source model, as a Sherpa model or as its expression. Leave out the
        absorption to get an unabsorbed flux. By default it is the whole source model, which is
        that of the first data set if there are several.
    kind
        ``"energy"`` for erg/cm2/s, or ``"photon"`` for photons/cm2/s.

    Raises
    ------
    BkgStatsError
        If the band's ends are not positive and rising, or ``model`` or ``kind`` is neither of the
        above.

    Examples
    --------
    >>> import sherpa_bkgstats as bs
    >>> bs.Flux(2, 10, model="pl").unit
    'erg cm-2 s-1'
    """

    low: float
    high: float
    model: Model | str | None = None
    kind: FluxKind = "energy"

    def __post_init__(self) -> None:
        numbers = all(isinstance(x, Real) and x is not True for x in (self.low, self.high))
        if not (numbers and 0 < self.low < self.high < math.inf):
            raise BkgStatsError(
                f"A Flux needs the ends of its band in keV, positive and the lower one first, not "
                f"{self.low!r} and {self.high!r}."
            )
        if not (isinstance(self.kind, str) and self.kind in FLUX_UNITS):
            raise BkgStatsError(f'A Flux\'s kind must be "energy" or "photon", not {self.kind!r}.')
        if not isinstance(self.model, Model | str | None):
            raise BkgStatsError(
                f"A Flux's model must be a part of the source model, such as pl, not a "
                f"{type(self.model).__name__}."
            )

    @property
    def unit(self) -> str:
        """The unit, as FITS writes it."""
        return FLUX_UNITS[self.kind]


def as_model(model: Model | str, session: Session | None) -> Model:
    """Return a model that may have been given as its expression."""
    if isinstance(model, str):
        try:
            model = evaluate_model(find_session(session), model)
        except SherpaErr as error:
            raise BkgStatsError(f"{error}. Write it as for set_source.") from error
    if not isinstance(model, Model):
        raise BkgStatsError(f"{model!r} is no source model. Give one as for set_source.")
    return model


def checked_fluxes(fluxes: Any, parameters: Iterable[str], session: Session) -> dict[str, Flux]:
    """Check the argument ``fluxes``, and return it with its expressions evaluated."""
    if fluxes is None:
        return {}
    if not (isinstance(fluxes, Mapping) and all(isinstance(f, Flux) for f in fluxes.values())):
        raise BkgStatsError(
            'fluxes must map names to Flux objects, as {"hard": bs.Flux(2, 10)} does.'
        )
    taken = {name.lower() for name in (*_TAKEN, *parameters)}
    for name in fluxes:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise BkgStatsError(f'A flux needs a name such as "hard", not {name!r}.')
        if name.lower() in taken:
            raise BkgStatsError(f"The name {name!r} is in use. Give that flux another.")
        taken.add(name.lower())
    return {
        name: flux if flux.model is None else replace(flux, model=as_model(flux.model, session))
        for name, flux in fluxes.items()
    }


def _check_part(model: Model, sources: Sequence[Model]) -> None:
    """Raise an error unless the fit tells what the flux of ``model`` is."""
    parts = [part for part in components(model) if not isinstance(part, ArithmeticConstantModel)]
    own = set(map(id, parts))
    known = {id(part) for source in sources for part in components(source)}
    if foreign := [part.name for part in parts if id(part) not in known]:
        raise BkgStatsError(
            f"{foreign[0]} is no part of the source model, {sources[0].name}, so the fit says "
            "nothing of its flux. Give Flux a model made of the source's own components."
        )
    kinds = [{kind.__name__ for kind in type(part).__mro__} for part in parts]
    if all("XSMultiplicativeModel" in names for names in kinds):
        raise BkgStatsError(
            f"{model.name} only multiplies a spectrum, so it has no flux. Give Flux a model that "
            "emits, such as the power law."
        )
    for whole in (each for source in sources for each in (source, *source)):
        kernel = rescaling_kernel(whole)
        rescales = kernel is not None and id(kernel) not in own
        if rescales and own & set(map(id, components(whole))):
            raise BkgStatsError(
                f"In the source model {whole.wrapper.name} rescales {model.name}, whose own flux "
                f"is therefore arbitrary. Give Flux the model {whole.name}."
            )


def _energies(item: DatasetModels) -> tuple[Array, Array]:
    return model_grid(item.data, *flux_grid(item.data))


def _shares(band: Band, ranges: Sequence[Band], slack: float) -> dict[int, Band] | None:
    """Split a band among ranges, the first that hold it; return None if they leave a part out."""
    low = band[0]
    shares: dict[int, Band] = {}
    while True:
        reaches = {
            k: min(end * (1 + slack), band[1])
            for k, (start, end) in enumerate(ranges)
            if k not in shares and start * (1 - slack) <= low < end * (1 + slack)
        }
        if not reaches:
            return None
        k = max(reaches, key=reaches.__getitem__)
        if reaches[k] == band[1]:
            return shares | {k: (low, band[1])}
        shares[k], low = (low, ranges[k][1]), ranges[k][1]


class FluxReader:
    """One `Flux` of some data sets. Its band may need the responses of several."""

    def __init__(self, flux: Flux, items: Sequence[DatasetModels]) -> None:
        fitted = [(item, band) for item in items if (band := flux_band(item))]
        self._items, band = [item for item, _ in fitted], (float(flux.low), float(flux.high))
        if not fitted or (flux.model is None and self._items[0] is not items[0]):
            raise BkgStatsError(
                f"Data set {items[0].label} has no response, or its model includes it, so it has "
                "no flux in keV. Load the ARF and RMF, and give the model with set_source."
            )
        self._model = cast(Model, items[0].source if flux.model is None else flux.model)
        if flux.model is not None:
            _check_part(self._model, [item.source for item in self._items])
        ranges = [(float(np.min(e)), float(np.max(e))) for e in map(_energies, self._items)]
        if (shares := _shares(band, ranges, _ROUNDING)) is None:
            covered = " and ".join(dict.fromkeys(f"{a:.6g}-{b:.6g}" for a, b in ranges))
            raise BkgStatsError(
                f"The band {band[0]:g}-{band[1]:g} keV is outside the response, which covers "
                f"{covered} keV. Choose a band within it."
            )
        self._shares = shares
        beyond = _shares(band, [own for _, own in fitted], _FILTER_EDGE) is None
        part = "" if flux.model is None else self._model.name
        self.definition = FluxDefinition(band, flux.kind, part, beyond)

    def paths(self, nrows: int) -> list[ModelPath]:
        """Return the paths to the flux, as the last of ``nrows`` rows."""
        paths = []
        for k, band in self._shares.items():
            weights, grid = flux_weights(self._items[k].data, band)
            if self.definition.kind == "photon":
                weights = weights / (charge_e * np.mean(_energies(self._items[k]), axis=0))
            columns = np.flatnonzero(weights)
            entries = weights[columns], (np.full(columns.size, nrows - 1), columns)
            matrix = sparse.csr_array(entries, shape=(nrows, weights.size))
            paths.append(ModelPath(self._model, grid, matrix))
        return paths
