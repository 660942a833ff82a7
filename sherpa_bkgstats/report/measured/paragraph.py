"""The paragraph that tells a paper's reader how a `Measurement` was made."""

import re

from ...diagnostics.bias.summaries import worst_bias
from ...diagnostics.bias.verdicts import quantity, worst_excess
from ...diagnostics.inference.measurement import Measurement
from ...diagnostics.inputs import FLUX, Provenance
from ...presentation import as_paragraph
from ..document import plain, with_error
from ..rounding import signed_estimate

_TREATMENTS = {
    "joint": (
        "The source and background regions were fitted together by their Poisson likelihood (Cash "
        "1979), with a background model of {}"
    ),
    "wstat": (
        "The fit used the Poisson likelihood of both regions (Cash 1979), with the background "
        "profiled in each bin, which is the W statistic"
    ),
    "rebinned": (
        "The fit used the Poisson likelihood of both regions (Cash 1979), with the background's "
        "level profiled in each of {}"
    ),
    "fixed": (
        "The fit used the Poisson likelihood of the source region (Cash 1979), with the measured "
        "background taken as exact"
    ),
    "pgstat": (
        "The fit used a Poisson likelihood for the source region (Cash 1979) and a Gaussian one "
        "for the background, which was profiled in each bin"
    ),
    "lstat": (
        "The fit used the Poisson likelihood of both regions (Cash 1979), with the background "
        "marginalised in each bin"
    ),
}
_HELD = re.compile(r"(\w+) = (.*?)(?:, (?=\w+ (?:=|free) )|$)")


def percent(confidence: float) -> str:
    """Return a confidence as a percentage."""
    return f"{round(100 * confidence, 2):g}%"


def _listed(items: list[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def _held_parameters(provenance: Provenance) -> list[str]:
    """Return the frozen and linked parameters, as in ``gal.nH = 0.02``."""
    held = []
    for line in provenance.components:
        component, _, settings = line.partition(": ")
        name = component.partition(" (")[0].rpartition(".")[2]
        held += [f"{name}.{parameter} = {value}" for parameter, value in _HELD.findall(settings)]
    return held


def _with_kinds(model: str, provenance: Provenance) -> str:
    """Write each component as Sherpa's sessions do, with its kind before its name."""
    kinds = dict(re.findall(r"^(\w+) \((\w+)\):", "\n".join(provenance.components), re.MULTILINE))
    words = re.split(r"([\w.]+)", model)
    return "".join(f"{kinds[word]}.{word}" if word in kinds else word for word in words)


def _data(m: Measurement) -> str:
    spectrum, origin = m.spectrum, m.provenance
    spectra = f" of {len(origin.datasets)} spectra" * (len(origin.datasets) > 1)
    held = _listed(_held_parameters(origin))
    # A template is told of with the background, and only if it was used.
    sources = dict.fromkeys(model.partition("; background template ")[0] for model in origin.models)
    models = _listed([_with_kinds(model, origin) for model in sources])
    return (
        f"We fitted {spectrum.nbins:,} bins{spectra} in {_listed([*dict.fromkeys(origin.filters)])}"
        f", which hold {spectrum.source.sum():,.0f} counts in the source region and "
        f"{spectrum.background.sum():,.0f} in the background region. The model was {models}"
        f"{held and f', with {held}'}."
    )


def _software(m: Measurement) -> str:
    programs = [
        f"Sherpa {m.versions['sherpa']}",
        f"sherpa_bkgstats {m.versions['sherpa_bkgstats']}",
    ]
    xspec = dict(line.partition(" = ")[::2] for line in m.provenance.xspec)
    if not xspec:
        return f"We used {_listed(programs)}."
    return (
        f"We used {', '.join(programs)} and the models of XSPEC {xspec['version']} (Arnaud 1996), "
        f"with the abundances {xspec['abundances']} and the cross sections "
        f"{xspec['cross sections']}."
    )


def _treatment(m: Measurement) -> str:
    sentence = (
        f"{_TREATMENTS[m.method].format(m.background)} (the {m.method} method; Bonamente, Kashyap, "
        "Li & de Plaa compare such methods)."
    )
    if error := m.spectrum.scale_error:
        sentence += f" The background's scale had a standard error of {percent(error)}."
    return sentence


def _intervals(m: Measurement) -> str:
    return (
        f"Intervals and limits have a confidence of {percent(m.confidence)} for one quantity at a "
        "time. They invert the profile likelihood ratio, with its threshold taken from "
        f"{m.nsim:,} fits of simulated spectra at each end (Feldman & Cousins 1998; Sen, Walker & "
        "Woodroofe 2009)."
    )


def _bias(m: Measurement) -> str:
    if m.bias is None:
        return "The source is too faint for the bias of its best fit to be measured."
    name, flux = worst_bias(m.bias)[0], m.bias.bias[FLUX]
    worst, excess = m.bias.bias[name], m.bias.excess[worst_excess(m.bias)[0]]
    return (
        f"In {m.bias.converged.size:,} simulations of the best fit, the median flux was off by "
        f"{with_error(100 * flux.median, 100 * flux.error, '+')}%, and the largest bias was that "
        f"of {quantity(name)}, at {signed_estimate(worst.sigma, worst.sigma_error, 2)} of its "
        "scatter. The most that the treatment of the background added to any bias was "
        f"{signed_estimate(excess.sigma, excess.error, 2)} of the scatter."
    )


@as_paragraph.register
def _paragraph(m: Measurement) -> str:
    return plain(" ".join(part(m) for part in (_data, _software, _treatment, _intervals, _bias)))
