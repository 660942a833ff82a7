"""A shape is arbitrary where a fit leaves it with no effect, and `diagnose` says so."""

import re

import pytest
from helpers import xspec

import sherpa_bkgstats as bs


def warning_and_samples(model, counts):
    xspec()
    import absorbed

    session = absorbed.spectrum(model, counts)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=50, seed=1)
    return "".join(note for note in d.notes if "often arbitrary" in note), d["wstat"].samples


@pytest.mark.parametrize("model", ["powerlaw", "cflux(powerlaw)"])
def test_a_source_that_wstat_loses_leaves_all_shapes_arbitrary(model):
    note, samples = warning_and_samples(model, 30)
    lost = (samples["flux"] < 1e-50).mean()
    assert f"counts: gal.nH, pl.PhoIndex in {lost:.0%} of the wstat fits. Their" in note


def test_a_column_is_not_arbitrary_while_it_absorbs_another_component():
    note, samples = warning_and_samples("powerlaw + gaussian", 30)
    assert f"counts: pl.PhoIndex in {(samples['pl.norm'] == 0).mean():.0%} of the wstat" in note
    assert "gal.nH" not in note


def test_bands_beta_is_arbitrary_where_the_break_lies_above_the_grid():
    note, samples = warning_and_samples("Band", 300)
    breaks = (samples["band.alpha"] - samples["band.beta"]) * samples["band.tem"]
    share = float(re.search(r"counts: band.beta in (\d+)% of the wstat", note)[1]) / 100
    # The band ends at 7 keV. The response's wings reach a little further, and its grid to 9.3.
    assert 0 < (breaks > 9.3).mean() <= share <= (breaks > 7).mean()


def test_a_column_that_covers_nothing_is_arbitrary():
    xspec()
    import absorbed

    model = absorbed.part("pcfabs", "cover", ("CvrFract",), CvrFract=0.0) * absorbed.pl()
    assert "counts: cover.nH in 100% of the wstat" in warning_and_samples(model, 300)[0]


def test_a_source_that_is_always_found_gets_no_warning():
    assert warning_and_samples("powerlaw", 300)[0] == ""
