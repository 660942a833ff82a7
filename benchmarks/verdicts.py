"""What `diagnose` finds for absorbed sources, and how far its advice and errors can be trusted."""

import argparse
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import absorbed
import numpy as np
from drawn import Sky, absorbed_source, absorber, draw_counts, power_law, seed_of, stream_table
from sherpa.astro.ui.utils import Session
from sherpa.models import Model
from spectra import PUBLIC, quiet

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.bias.summaries import MethodResult, worst_bias
from sherpa_bkgstats.diagnostics.bias.verdicts import worst_excess

NSIM, SEEDS = 2000, 20
PARTS, PART_SIZE = 10, 1000
METHODS = ("joint", "rebinned", "wstat", "fixed")
CHANDRA, HXMT = (0.5, 7), "hxmt_he/*_{}.fits"
# Each has its files, any that it does not name itself, and its band.
SPECTRA = {
    "chandra_faint 1": ("chandra_faint/obs1.pi", {}, CHANDRA),
    "chandra_faint 2": ("chandra_faint/obs2.pi", {}, CHANDRA),
    "chandra_csc": ("chandra_csc/*_pha3.fits.gz", {}, CHANDRA),
    "chandra_cdfs179": ("chandra_cdfs179/179.pi", {}, CHANDRA),
    "chandra_qso": ("chandra_qso/qso.pi", {}, CHANDRA),
    "xmm_pn_ulx": ("xmm_pn_ulx/PN_spectrum_grp20.fits", {}, (0.3, 10)),
    "swift_xrt": ("swift_xrt/interval0pc.pi", {"rmf": "swift_xrt/*.rmf.gz"}, (0.3, 10)),
    "nustar_pair": ("nustar_pair/pha_obsNuSTAR_?.fits", {}, None),
    "hess": ("hess/pha_obs23523.fits", {}, None),
    "swift_uvot": ("swift_uvot/pha_obs*u??.fits", {}, None),
    "hxmt_he": (
        HXMT.format("TOTAL"),
        {"bkg": HXMT.format("BKG"), "rmf": HXMT.format("RSP")},
        (28, 250),
    ),
    "fermi_gbm": (
        "fermi_gbm/me.src",
        {"bkg": "fermi_gbm/me.bkg", "rmf": "fermi_gbm/me.rsp"},
        (8, 900),
    ),
}


def absorbed_rows() -> Iterator[list[str]]:
    for counts in (30, 100, 500):
        for column, background_share in ((0.0, 0.1), (0.3, 0.1), (0.3, 1.0)):
            sky, label = (
                Sky(background_share * counts),
                f"{counts}, {column:g}, {background_share:g}",
            )
            model, source = absorbed_source(sky, column, counts)
            means = sky.means(source)
            sky.load(*draw_counts(means, label, 1))
            sky.session.set_source(model)
            truth = {p.fullname: p.val for p in model.pars}
            d = bs.diagnose(
                session=sky.session, nsim=NSIM, truth=truth, background=means[1], coverage=True,
                seed=seed_of(label),
            )  # fmt: skip
            sizes = [worst_bias(d.reference)[1], *(worst_excess(d[m])[1] for m in METHODS)]
            shares = [min(r.coverage.values()) for r in (d.reference, *map(d.get, METHODS))]
            cells = [f"{size:.2f}, {share:.0%}" for size, share in zip(sizes, shares, strict=True)]
            yield [*label.split(", "), *cells, d.recommended if d.reliable else "none"]


def real_session(name: str) -> Session:
    """Load a public spectrum, with a power law that is absorbed where the band can tell."""
    pattern, others, band = SPECTRA[name]
    session = Session()
    model: Model = absorber(0.1) * power_law() if band and band[0] < 1 else power_law()
    for k, path in enumerate(sorted(PUBLIC.glob(pattern))):
        session.load_pha(k, str(path))
        for part, other in others.items():
            getattr(session, f"load_{part}")(k, str(next(PUBLIC.glob(other))))
        data = session.get_data(k)
        data.units = "energy"
        if data.quality is not None and data.quality.any():
            data.ignore_bad()
        if band:
            data.notice(*band)
        session.set_source(k, model)
    return session


def steadiness_rows() -> Iterator[list[str]]:
    for name in SPECTRA:
        session = real_session(name)
        runs = [bs.diagnose(session=session, seed=seed) for seed in range(SEEDS)]
        ((method, times),) = Counter(d.recommended for d in runs).most_common(1)
        counts = [sum(d.reliable for d in runs), sum(d.model_bias is not None for d in runs)]
        yield [name, method, *map(str, [times, *counts])]


def part_of(result: MethodResult, rows: slice) -> MethodResult:
    return replace(
        result,
        samples={name: values[rows] for name, values in result.samples.items()},
        reference=result.reference and part_of(result.reference, rows),
    )


def figures_of(result: MethodResult) -> list[list[tuple[float, float]]]:
    """Return each quantity's median offset, bias in scatters and excess, with their errors."""
    pairs = zip(result.bias.values(), result.excess.values(), strict=True)
    return [
        [(b.offset.median, b.offset.error), (b.sigma, b.sigma_error), (e.sigma, e.error)]
        for b, e in pairs
    ]


def error_rows() -> Iterator[list[str]]:
    """Count how many of their Monte Carlo errors the parts of long runs lie from the whole."""
    found = []
    for name in absorbed.USUAL_MODELS:
        for counts in (40, 150):
            session = absorbed.spectrum(name, counts, seed=seed_of(f"{name}, {counts}"))
            for result in bs.diagnose(session=session, nsim=PARTS * PART_SIZE, seed=1).values():
                rows = (slice(k * PART_SIZE, (k + 1) * PART_SIZE) for k in range(PARTS))
                parts = np.array([figures_of(part_of(result, own)) for own in rows])
                miss = np.abs(parts[..., 0] - np.array(figures_of(result))[..., 0])
                # A part shares a tenth of its replicates with the whole.
                with np.errstate(invalid="ignore", divide="ignore"):
                    found.append((miss / parts[..., 1]).reshape(-1, 3) / np.sqrt(1 - 1 / PARTS))
    for kind, own in zip(("median", "sigma", "excess"), np.concatenate(found).T, strict=True):
        own = own[~np.isnan(own)]
        shares = (own < 0.1).mean(), (own < 1).mean(), (own > 2.5).mean()
        yield [kind, f"{own.size:,}", *(f"{share:.1%}" for share in shares)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", default=("absorbed", "steadiness", "errors"))
    args = parser.parse_args()
    quiet()
    if "absorbed" in args.tables:
        cases = ["source counts", "nH", "background / source"]
        stream_table([*cases, "reference", *METHODS, "recommended"], absorbed_rows())
    if "steadiness" in args.tables:
        heading = ["spectrum", "recommended", "seeds that agree", "reliable", "model bias reported"]
        stream_table(heading, steadiness_rows())
    if "errors" in args.tables:
        heading = ["figure", "number", "within 0.1 errors", "within 1", "beyond 2.5"]
        stream_table(heading, error_rows())
