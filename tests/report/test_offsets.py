"""A bias has the sign of estimate - truth, and is a percentage only where that means something."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROOT, made_up
from hypothesis import given
from hypothesis import strategies as st

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.bias.logarithms import logarithmic_parameters
from sherpa_bkgstats.diagnostics.bias.pairing import Percentiles
from sherpa_bkgstats.diagnostics.bias.summaries import bias_of
from sherpa_bkgstats.diagnostics.inputs import Provenance
from sherpa_bkgstats.report.document import with_error
from sherpa_bkgstats.report.rounding import signed_estimate


@given(st.floats(0.01, 100), st.sampled_from([-1, 1]), st.floats(-5, 5))
def test_the_bias_has_the_sign_of_the_offset(size, sign, shift):
    bias = bias_of(Percentiles(sign * size + shift + np.linspace(-1, 1, 101), sign * size))
    expected = np.array([shift - 0.68, shift, shift + 0.68, shift])
    assert np.array([bias.low, bias.median, bias.high, bias.mean]) * size == pytest.approx(
        expected, abs=1e-9
    )
    assert bias.offset.median == pytest.approx(shift, abs=1e-9)


def test_logarithms_are_known_by_name_or_by_link():
    links = (
        "pl (powlaw1d): gamma = 2 * e.c0, ref = numpy.exp(b.c0), ampl = 10 ** -(a.c0)",
        "line (gauss1d): fwhm = f.c0 ** 2, ampl = 1e-05 * 10.0 ** (c.c0 - 1)",
    )
    logarithms = {"c.lg10Flux", "z.log_xi", "d.LogMdot", "u.lnA", "a.c0", "b.c0", "c.c0"}
    others = {"log.norm", "pl.gamma", "g.LineE", "e.c0", "f.c0"}
    provenance = Provenance((), (), (), (), None, links)
    assert logarithmic_parameters(logarithms | others, provenance) == logarithms


def shown(d, name, folder):
    """Return the report's cell for the last method, the LaTeX row and the plot's axes."""
    d.write(folder / "d.tex")
    row = str(d).partition("Bias: the median")[2].partition(name)[2].splitlines()[0]
    latex = next(line for line in (folder / "d.tex").read_text().splitlines() if name in line)
    axes = next(a for a in d.plot("bias").axes if a.get_xlabel().startswith(name))
    return row.split()[3 * len(d) - 3 : 3 * len(d)], latex, axes


def test_a_negative_truth_keeps_the_sign_everywhere(tmp_path):
    session = made_up(ampl=2e-3, level=0.3, scale=1.0, size=200)
    truth = {"pl.gamma": -1.0, "pl.ampl": 4e-5}
    d = bs.diagnose(session=session, methods=["fixed"], truth=truth, nsim=200, seed=1)
    offset = np.median(d["fixed"].samples["pl.gamma"]) + 1
    cell, latex, axes = shown(d, "pl.gamma", tmp_path)
    assert offset > 0.05 and cell[0] == f"{100 * offset:+.1f}" and cell[2].endswith("%")
    assert f"& ${100 * offset:.1f}^" in latex
    assert d.to_table()["pl.gamma_bias"][0] == pytest.approx(offset)
    assert np.median(axes.lines[0].get_xdata()[1:]) == pytest.approx(offset)


@pytest.mark.parametrize("name", ["lg.c0", "pl.gamma"])
def test_a_logarithm_and_a_truth_near_zero_get_an_offset(name, tmp_path):
    if name == "lg.c0":
        d = bs.read(ROOT / "tests/data/version1_biased.fits")
    else:
        d = bs.diagnose(session=made_up(), truth={name: 1e-3}, nsim=100, seed=1)
    offset = np.median(d["rebinned"].samples[name]) - d.truth[name]
    cell, latex, axes = shown(d, name, tmp_path)
    assert cell == with_error(offset, d["rebinned"].bias[name].offset.error, "+").split()
    assert latex.startswith(f"Offset of {name}") and axes.get_xlabel().endswith("estimate - truth")
    assert d.to_table()[f"{name}_offset"][-1] == pytest.approx(offset)
    assert d.suits_percentage("flux")


@pytest.fixture
def long_tail():
    """A disk and a power law of 100 counts, where a fifth of the disk's norms run far off."""
    d = bs.read(ROOT / "tests/data/version3.fits")
    norms = d["rebinned"].samples["disk.norm"]
    norms[norms > np.percentile(norms, 80)] = 2e12
    return d


def test_a_long_tail_rounds_no_median_away_in_the_latex_table(long_tail, tmp_path):
    cells = shown(long_tail, "disk.norm", tmp_path)[1].split(" & ")[1:]
    medians = [r.bias["disk.norm"].offset.median for r in long_tail.all_results.values()]
    printed = [float(re.match(r"\$([-.\d]+)", cell)[1]) for cell in cells]
    assert printed == pytest.approx(medians, abs=0.05)
    assert cells[1].endswith(r"to $2.0 \times 10^{12}$)")
    assert "in brackets" in (tmp_path / "d.tex").read_text()


@pytest.mark.parametrize("name", ["disk.norm", "disk.Tin", "flux"])
def test_a_long_tail_leaves_room_in_the_plot_for_the_usual_estimates(long_tail, name, tmp_path):
    axes = shown(long_tail, name, tmp_path)[2]
    offsets = axes.lines[2].get_xdata()
    places = (axes.transScale + axes.transLimits).transform([(x, 0) for x in offsets])[:, 0]
    low, high = np.percentile(places, [25, 75])
    assert 0 < low < high - 0.05 < 1
    assert (axes.get_xscale() == "linear") == (name == "flux")


def test_a_fitted_value_keeps_its_digits_beside_a_far_larger_error(long_tail):
    fit = long_tail.comparison["joint"]
    fit = replace(fit, errors=fit.errors | {"disk.norm": 6.4e16})
    assert "1.5 +/- 6.4e+16" in str(replace(long_tail.comparison, fits={"joint": fit}))


@pytest.mark.parametrize(
    ("estimate", "text"),
    [
        ((6308.6, 887.9, 1), "+6310 +/- 890"),
        ((-18316.32, 56720.79, 2), "-18000 +/- 57000"),
        ((2.284, 1.37, 2), "+2.3 +/- 1.4"),
        ((-0.001, 0.043, 2), "+0.00 +/- 0.04"),
        ((0.0, 0.0, 2), "+0.00 +/- 0.00"),
        ((np.inf, np.nan, 2), "+inf +/- nan"),
    ],
)
def test_a_bias_has_no_more_digits_than_its_error_supports(estimate, text):
    assert signed_estimate(*estimate) == text
