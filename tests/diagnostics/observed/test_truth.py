"""What is simulated where a background is exact, or a spectrum holds net counts."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import made_up
from sherpa.models import Const1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.observed.truth import Truth, with_values
from sherpa_bkgstats.likelihood.spectrum import join_spectra, make_spectrum


def test_an_exact_background_can_be_simulated_by_the_fixed_method():
    model = Const1D("c")
    model.c0.set(1, min=0)
    data = bs.CountData(np.full(50, 5), np.full(50, 2.5), model, background_error=0)
    options = {"nsim": 2000, "seed": 1}
    with pytest.warns(bs.BkgStatsWarning, match="simulated as exact"):
        d = bs.diagnose(data, methods=["fixed"], **options)
    assert d.truth["c.c0"] == pytest.approx(2.5, abs=0.01) and (d.counts(0)[1] == 2.5).all()
    # The estimate is the mean of 50 Poisson counts, less a constant.
    assert d["fixed"].samples["c.c0"].var() == pytest.approx(5 / 50, rel=4 * (2 / 2000) ** 0.5)
    assert bs.goodness(data, method="fixed", nsim=99, seed=1).pvalue == 1
    assert bs.significance(data, method="fixed", nsim=99, seed=1).bound
    limit = bs.upper_limit("c.c0", id=data, method="fixed").value
    assert limit == pytest.approx(2.5 + 1.28 * 0.1**0.5, abs=0.05)  # The skew adds about 1 / 50.
    with pytest.raises(bs.BkgStatsError, match="use_errors=True"):
        bs.diagnose(data, methods=["pgstat"])


def test_net_counts_may_have_a_negative_mean():
    counts = make_spectrum([5, 5], [3, 3])
    net = replace(counts, scale=np.zeros(2), background=np.zeros(2), variance=np.ones(2))
    inputs = bs.CountData(np.ones(4), np.ones(4), Const1D("c")).inputs()
    inputs = replace(inputs, spectrum=join_spectra([counts, net]))
    truth = Truth({"c.c0": 2.0}, np.empty(0), np.array([5.0, 5, 2, 2, 3, 3, 0, 0]), 8.0)
    assert with_values(inputs, truth, {"c.c0": -1}).mean[:4].tolist() == [2, 2, -1, -1]
    with pytest.raises(bs.BkgStatsError, match="negative"):
        with_values(inputs, truth, {"c.c0": -4})


def test_a_background_with_no_errors_is_diagnosed_by_fixed_alone():
    session = made_up(0.01, 3, counts=np.full(100, 3.1))
    assert bs.diagnose(session=session, nsim=10, seed=1).methods == ("fixed",)
