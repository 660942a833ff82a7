"""Every example script, and the code in the README and the tutorial."""

import os
import re
import subprocess
import sys

import pytest
from helpers import ROOT

EXPECTED = {
    "diagnose_spectrum.py": "Recommended: joint",
    "faint_source.py": "flux <",
    "light_curve.py": "Goodness of the",
    "line_search.py": "a fall this large",
    "reproduce_paper.py": "Appendix, N = 1000",
}


def run(arguments, folder):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_example(script, tmp_path):
    assert EXPECTED[script] in run([str(ROOT / "examples" / script)], tmp_path)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_code_of_a_page_prints_what_the_page_shows(page, tmp_path):
    text = (ROOT / page).read_text()
    printed = run(["-c", "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))], tmp_path)
    shown = "".join(re.findall(r"```text\n(.*?)```", text, re.DOTALL)).splitlines()
    # Last digits may differ between processors, and with them the columns' widths.
    words = [re.sub(r"[-+\d.\s]+", " ", lines).strip() for lines in (printed, *shown)]
    assert shown and all(line in words[0] for line in words[1:])
