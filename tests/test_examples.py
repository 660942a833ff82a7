"""Every example script, and the code in the README and the tutorial."""

import os
import re
import runpy
import subprocess
import sys
from decimal import Decimal

import pytest
from helpers import HAS_XSPEC, ROOT, xspec

NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?")
DEMO = "diagnose_spectrum.py"
EXPECTED = {
    "faint_source.py": "flux <",
    "light_curve.py": "Goodness of the",
    "line_search.py": "so large a decrease",
    "reproduce_paper.py": "Appendix, N = 1000",
    "small_catalogue.py": "3 ok",
}
SHORT_RUN = {"reproduce_paper.py": ["figures", "50"]}


def run(arguments, folder):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_demo_runs_in_a_new_process(tmp_path):
    printed = run([str(ROOT / "examples" / DEMO)], tmp_path)
    assert "Recommended: joint" in printed and "evaluation: emulated" in printed
    assert ("XSPEC: version" in printed) == HAS_XSPEC


@pytest.mark.parametrize(
    "script", sorted({path.name for path in (ROOT / "examples").glob("*.py")} - {DEMO})
)
def test_example(script, ui, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script, *SHORT_RUN.get(script, [])])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert EXPECTED[script] in capfd.readouterr().out


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_code_of_a_page_prints_what_the_page_shows(page, tmp_path):
    xspec()
    text = (ROOT / page).read_text()
    printed = run(["-c", "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))], tmp_path)
    shown = "".join(re.findall(r"```text\n(.*?)```", text, re.DOTALL)).splitlines()
    assert shown and [line for line in shown if not is_among(line, printed.splitlines())] == []


def is_among(line, printed):
    """Tell whether a line was printed. A number's last digit may differ between processors."""
    words, numbers = NUMBER.sub("#", line).split(), NUMBER.findall(line)
    slack = [1.5 * 10.0 ** Decimal(n).as_tuple().exponent * ("." in n) for n in numbers]
    return any(
        NUMBER.sub("#", other).split() == words
        and all(
            abs(float(a) - float(b)) <= most
            for a, b, most in zip(numbers, NUMBER.findall(other), slack, strict=True)
        )
        for other in printed
    )


def test_a_changed_figure_is_noticed():
    printed = ["  flux   +2.8 +/- 0.2%  (3.06 +/- 0.50)e-13"]
    assert is_among("flux +2.9 +/- 0.2% (3.06 +/- 0.50)e-13", printed)
    for line in (
        "flux +3.1 +/- 0.2% (3.06 +/- 0.50)e-13",
        "flux +2.8 +/- 0.2% (3.06 +/- 0.50)e-12",
    ):
        assert not is_among(line, printed)
