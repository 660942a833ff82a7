"""What was released still imports, and the files and Sherpa sessions that it saved still open."""

import importlib
import subprocess
import sys

import pytest
import sherpa
from helpers import ROOT

import sherpa_bkgstats as bs

SAVED = ROOT / "tests/data/session"
TOP_LEVEL = """
    set_bkg_method get_bkg_method automatic_background automatic_model fitted_background make_fit
    JointCStat ProfileWStat FixedBkgCStat RebinnedWStat ProfilePGStat SplineBackground compare
    diagnose goodness bias_map wstat_grouping significance upper_limit likelihood_ratio
    simulate_constant read CountData poisson_deviance profile deviance_moments conditional_moments
    Diagnosis Comparison Goodness BiasMap WstatGrouping LikelihoodRatio Significance UpperLimit
    BkgStatsError NotDetectedError BkgStatsWarning
"""
NESTED = """
    plugin.statistics.BackgroundStat diagnostics.comparison.BestFit diagnostics.problem.Provenance
    diagnostics.summaries.MethodResult diagnostics.summaries.Spread diagnostics.summaries.Bias
    diagnostics.summaries.Optimism diagnostics.efron.DegreesOfFreedom
    background.automatic.AutomaticBackground diagnostics.recommendation.Verdict
    diagnostics.fitted.Share likelihood.profiles.Profile likelihood.moments.Moments
"""


@pytest.mark.parametrize("path", [*TOP_LEVEL.split(), *NESTED.split()])
def test_every_released_path_imports(path):
    module, _, name = f"sherpa_bkgstats.{path}".rpartition(".")
    imported, reached = getattr(importlib.import_module(module), name), bs
    for part in path.split("."):
        reached = getattr(reached, part)
    assert reached is imported and imported.__name__ == name


def test_a_version_2_file_keeps_its_replicates_and_its_advice():
    d = bs.read(ROOT / "tests/data/version2.fits")
    assert [int(region.sum()) for region in d.counts(77)] == [138, 22]
    assert d["wstat"].excess["flux"].sigma == pytest.approx(-0.5420648989283005, rel=1e-9)
    assert (d.recommended, d.reliable) == ("joint", False)
    assert [verdict.nsim_needed for verdict in d.verdicts.values()] == [1000, 500, 0, 1000]
    assert "fixed overestimates the flux by 20%, 1.4 times its scatter." in str(d)


def test_a_version_3_file_keeps_its_errors_and_its_advice(tmp_path):
    old = bs.read(ROOT / "tests/data/version3.fits")
    old.write(tmp_path / "again.fits")
    for d in (old, bs.read(tmp_path / "again.fits")):
        assert [int(region.sum()) for region in d.counts(77)] == [110, 61]
        errors = (
            d["joint"].excess["disk.Tin"].error,
            d.reference.bias["gal.nH"].sigma_error,
            d["joint"].log_scatter_over(d["rebinned"])[1],
        )
        assert errors == pytest.approx([0.50413501023115, 0.0768475634861417, 6.94860805506632])
        assert [verdict.nsim_needed for verdict in d.verdicts.values()] == [20_000, 2000]
        assert (d.recommended, d.undecided) == ("joint", True)


def printed_numbers(code):
    """Run in a new process, where nothing has imported the package yet."""
    done = subprocess.run(
        [sys.executable, "-c", f"from sherpa.astro.ui import *\n{code}"],
        cwd=SAVED,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return [float(word) for word in done.stdout.splitlines()[-1].split()]


@pytest.mark.skipif(not sherpa.__version__.startswith("4.19"), reason="saved by Sherpa 4.19")
class TestSavedSessions:
    @pytest.mark.parametrize(
        "opening", ["restore('joint.save')", "exec(open('joint_save_all.txt').read())"]
    )
    def test_a_joint_fit_keeps_its_background(self, opening):
        found = printed_numbers(f"""{opening}
import sherpa_bkgstats as bs
saved, frozen = calc_stat(), bs.automatic_model().c1.frozen
fit()
dof = get_fit_results().dof
ignore(3, 4)
print(saved, int(frozen), dof, calc_stat())""")
        assert found[:3] == pytest.approx([62.69177600752885, 1, 68], rel=1e-9)
        assert found[3] == pytest.approx(59.0319, abs=0.01)

    def test_a_rebinned_fit_keeps_its_blocks(self):
        found = printed_numbers("restore('rebinned.save')\nprint(calc_stat())")
        assert found == pytest.approx([22.966545125022712], rel=1e-9)
