"""The table, the paragraph, the picture and the files of a measurement."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import Table
from helpers import made_up, xspec
from hypothesis import given
from hypothesis import strategies as st

import sherpa_bkgstats as bs
from sherpa_bkgstats.likelihood.methods import METHODS
from sherpa_bkgstats.report.measured import paragraph
from sherpa_bkgstats.report.measured.units import unit_latex
from sherpa_bkgstats.report.rounding import rounded

AWKWARD = "50% of <b>_é&"


@pytest.fixture(scope="module")
def m():
    session, gal = made_up(), xspec().XSTBabs("gal")
    pl = session.get_source()
    gal.nH = 0.01
    session.set_source(gal * pl)
    session.notice(0.5, 6)
    fluxes = {AWKWARD: bs.Flux(2, 8, model=pl)}
    return bs.measure(fluxes=fluxes, nsim=20, seed=1, scale_error=0.05, session=session)


@pytest.mark.parametrize(
    "interval, text, latex",
    [
        ((1.7431, 1.245, 2.249), "1.74 -0.50 +0.51", "$1.74_{-0.50}^{+0.51}$"),
        ((-12.843, -12.96, -12.71), "-12.84 -0.12 +0.13", "$-12.84_{-0.12}^{+0.13}$"),
        ((1234.5, 1002, 1600), "1230 -230 +370", "$1230_{-230}^{+370}$"),
        ((2.0, 1.9002, 2.3), "2.00 -0.10 +0.30", "$2.00_{-0.10}^{+0.30}$"),
        (
            (1.242e-13, 1.019e-13, 1.496e-13),
            "(1.24 -0.22 +0.25)e-13",
            r"$(1.24_{-0.22}^{+0.25}) \times 10^{-13}$",
        ),
        ((12.3, 1.28e-5, 99.7), "12 (1.3e-5 to 100)", r"$12$ ($1.3 \times 10^{-5}$ to $100$)"),
        ((0.003, -0.5, 0.5), "0.00 -0.50 +0.50", "$0.00_{-0.50}^{+0.50}$"),
        ((1.4, -1.5, 2e12), "1.4 (-1.5 to 2.0e12)", r"$1.4$ ($-1.5$ to $2.0 \times 10^{12}$)"),
        ((0.1, 0, 0.3212, "upper", 0.01), "< 0.33", "$<0.33$"),
        ((0.1, 0, 0.3212, "upper", 0.1), "< 0.33", "$<0.33$"),
        ((0, 0, 5.21e-15, "upper", 2e-16), "< 5.3e-15", r"$<5.3 \times 10^{-15}$"),
        ((-100, -100, -13.278, "upper", 0.02), "< -13.27", "$<-13.27$"),
        ((79.9, 2.189, 79.9, "lower"), "> 2.18", "$>2.18$"),
        ((1, 0, np.inf, "unconstrained"), "unconstrained", "unconstrained"),
    ],
)
def test_rounding(interval, text, latex):
    assert (rounded(*interval).text, rounded(*interval).latex) == (text, latex)


@given(st.floats(-9, 9), st.floats(1e-4, 0.8), st.floats(1e-4, 5), st.integers(-20, 20))
def test_rounding_moves_an_end_by_a_small_part_of_its_error(value, down, up, power):
    value = (value if abs(value) > 0.1 else 1.0) * 10.0**power
    down, up = down * abs(value), up * abs(value)
    found = rounded(value, value - down, value + up)
    shown = np.array([found.value, found.minus, found.plus], float) * 10.0**found.power
    assert (np.abs(shown - [value, down, up]) <= 0.0501 * np.array([min(down, up), down, up])).all()


def test_the_report_and_the_paragraph_state_what_a_reader_needs(m):
    assert re.search(r"gal\.nH +< 0\.\d+ +10\*\*22 cm-2", str(m))
    assert "in 2-8 keV, an extrapolation" in str(m) and m[AWKWARD].extrapolated
    assert "<b>" not in m._repr_html_() and "50% of &lt;b&gt;" in m._repr_html_()
    assert "<td>&lt; 0." in m._repr_html_() and ") &times; 10<sup>&minus;" in m._repr_html_()
    assert "<td>10<sup>22</sup> cm<sup>&minus;2</sup></td>" in m._repr_html_()
    bias = f"{m.bias.bias['flux'].median * 100:+.1f} +/-"
    facts = ("74 bins in 0.5-6.05 keV", "abundances angr", "joint method", "error of 5%", "of 90%")
    assert [f for f in (*facts, "pl.ref = 1", "Feldman", bias) if f not in m.paragraph] == []
    assert "model was xstbabs.gal * powlaw1d.pl" in m.paragraph
    assert re.search(r"added to any bias was [+-]0\.\d\d \+/- 0\.\d\d of the scatter", m.paragraph)
    assert re.search(r"Monte Carlo error is up to \d+% \(.+?\)\.", " ".join(str(m).split()))
    assert set(paragraph._TREATMENTS) == set(METHODS)
    with pytest.raises(KeyError, match=r"no quantity 'nH', only: gal\.nH"):
        m["nH"]


@pytest.mark.parametrize("suffix", [".ecsv", ".fits"])
def test_a_table_keeps_every_digit(m, suffix, tmp_path):
    m.write(path := tmp_path / f"table{suffix}")
    table = Table.read(path)
    for column in ("value", "low", "high", "high_error", "extrapolated"):
        assert list(table[column]) == [getattr(own, column) for own in m.values()]
    assert table["limit"][0] == "upper"
    assert units.Unit(table["unit"][0]) == units.Unit(1e22 / units.cm**2)
    text = table.meta.get("paragraph") or " ".join(fits.getheader(path, 1)["COMMENT"])
    assert "Feldman & Cousins" in text
    with pytest.raises(bs.BkgStatsError, match="exists"):
        m.write(path)


def test_the_latex_table_compiles(m, tmp_path):
    m.write(tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text()
    assert r"& 10$^{22}$\,cm$^{-2}$ \\" in text and "$^{a}$ & " in text and "% We fitted" in text
    assert unit_latex("erg cm-2 s-1") == r"erg\,cm$^{-2}$\,s$^{-1}$"
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is absent")
    page = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(page)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_each_panel_shows_a_profile_that_meets_its_thresholds(m, tmp_path):
    panels = [axes for axes in m.plot().axes if axes.axison]
    for axes, own in zip(panels, m.values(), strict=True):
        profile, marks = axes.lines[0].get_data(), axes.containers[0].lines[0].get_xydata()
        assert np.array_equal(marks, own.thresholds[:, :2])
        above = marks[marks[:, 0] > own.value].T
        assert np.interp(own.high, *profile) == pytest.approx(np.interp(own.high, *above), abs=0.1)
    m.write(tmp_path / "table.html")
    page = (tmp_path / "table.html").read_text()
    assert page.count("data:image/png") == 1 and "Feldman &amp; Cousins" in page
