"""The observed counts fitted by each method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ...likelihood.methods import Method
from ...likelihood.poisson import SMALLEST_MEAN
from ...likelihood.spectrum import Spectrum
from ..fluxes import FluxDefinition
from ..inputs import FLUX, Provenance
from ..results import ByMethod
from .fitter import BestFit, ObservedFitter
from .uniqueness import other_solution_notes


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ByMethod[BestFit]):
    """A `.BestFit` of the observed counts by each method: ``c["wstat"].values["pl.gamma"]``.

    Its ``provenance`` is a `.Provenance`, and ``fluxes`` has the `.FluxDefinition` of each further
    flux.
    """

    fits: dict[str, BestFit]
    parameters: tuple[str, ...]  # those of the source
    spectrum: Spectrum
    provenance: Provenance
    notes: tuple[str, ...]
    fluxes: dict[str, FluxDefinition] = field(default_factory=dict)

    @property
    def quantities(self) -> tuple[str, ...]:
        """The names of the source's parameters, ``"flux"``, and those of the further fluxes."""
        return (*self.parameters, FLUX, *self.fluxes)

    def _by_method(self) -> dict[str, BestFit]:
        return self.fits


def ruled_out_notes(spectrum: Spectrum, fit: BestFit, what: str) -> list[str]:
    """Point out counts that a fit rules out, as it can where a fixed background is empty."""
    bins = int(((spectrum.source > 0) & (fit.fitted[: spectrum.nbins] <= SMALLEST_MEAN)).sum())
    note = (
        f"{bins} bins have counts where the {what} allows none. Each adds an arbitrary 100 or more "
        'to its statistic, so results that rest on it are unreliable. Use the "joint" method, with '
        "a background that reaches those bins."
    )
    return [note] if bins else []


def _with_flux(fit: BestFit, name: str, fitter: ObservedFitter, method: Method) -> BestFit:
    """Add the flux of a fitter's model to a fit."""
    again, model = fitter.fit(method, near=fit), fitter.inputs.model
    profiles = fitter.profiles(method, fitter.inputs.model_for(method), again)
    error, limit = profiles.flux_error(again.flux)
    return replace(
        fit,
        fluxes=fit.fluxes | {name: float(model.at(fit.point[: len(model.names)])[-1])},
        flux_errors=fit.flux_errors | {name: float(error)},
        limits=fit.limits | ({name: limit} if limit else {}),
    )


def compare_methods(
    fitter: ObservedFitter, methods: Sequence[Method], known: Mapping[Method, BestFit] | None = None
) -> Comparison:
    """Fit by each method, but for those whose fit is ``known``."""
    inputs, known = fitter.inputs, known or {}
    fits = {m.name: known[m] if m in known else fitter.fit(m, errors=True) for m in methods}
    for name in inputs.fluxes:
        own = ObservedFitter(inputs.with_flux(name))
        fits = {m.name: _with_flux(fits[m.name], name, own, m) for m in methods}
    notes = fitter.notes(methods)
    notes += other_solution_notes(fitter, {method: fits[method.name] for method in methods})
    for name, fit in fits.items():
        notes += ruled_out_notes(inputs.spectrum, fit, f"{name} fit")
        if not fit.converged:
            notes.append(
                f"The {name} fit of the data did not converge. Start nearer, or freeze a parameter."
            )
    fluxes = {name: flux.definition for name, flux in inputs.fluxes.items()}
    return Comparison(
        fits, inputs.model.names, inputs.spectrum, inputs.provenance, tuple(notes), fluxes
    )
