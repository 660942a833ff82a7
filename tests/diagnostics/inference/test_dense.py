"""An upper limit on a shape takes in all the dips of its profile."""

import numpy as np
import pytest
from helpers import HAS_XSPEC, fitter_of, made_up, power_law
from scipy.integrate import cumulative_trapezoid
from sherpa.models import Gauss1D

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.inference.curves import EXACT, Curve
from sherpa_bkgstats.diagnostics.inference.limits import find_upper_limit
from sherpa_bkgstats.diagnostics.replicates.running import Run

if HAS_XSPEC:
    import absorbed
    import redshifts


@pytest.mark.parametrize(
    ("source", "counts", "name"),
    [("powerlaw + gaussian", 200, "line.LineE"), ("edge * powerlaw", 1000, "edge.edgeE")],
)
@pytest.mark.parametrize("seed", range(1, 5))
def test_the_limit_is_the_quantile_of_a_dense_profile(xs, source, counts, name, seed):
    session = absorbed.spectrum(source, counts, seed=seed)
    limit = bs.upper_limit(name, 0.9, method="wstat", calibration="profile", session=session)
    fitter = fitter_of(session)
    values, (profile,) = redshifts.dense_profiles([fitter], fitter.inputs.model.index(name), 800)
    if profile[-1] < profile.min() + 4:
        assert limit.value == values[-1]
    else:
        shares = cumulative_trapezoid(np.exp((profile.min() - profile) / 2), values, initial=0)
        # The limit's own profile is refined until each step holds half a per cent.
        assert np.interp(limit.value, values, shares / shares[-1]) == pytest.approx(0.9, abs=0.01)


def test_a_temperature_is_not_bounded_if_a_far_one_fits_as_well(xs):
    """Beyond a high barrier, the disk and the power law trade places."""
    fitter = absorbed.drawn_fitters("diskbb + powerlaw", 1000, 12)[0][9]
    model, j = fitter.inputs.model, fitter.inputs.model.index("disk.Tin")
    limit = find_upper_limit(fitter.inputs, redshifts.WSTAT, "disk.Tin", 0.9, "profile", Run(1, 1))
    hottest = fitter.fit(redshifts.WSTAT, model.held(j, model.upper[j]))
    assert hottest.statistic < fitter.fit(redshifts.WSTAT).statistic + 4
    assert limit.value == model.upper[j] and "do not bound" in limit.notes[-1]


def test_a_valley_that_only_scattered_starts_find_counts(xs):
    fitter = absorbed.drawn_fitters("diskbb + powerlaw", 150, 12)[0][9]
    model, name = fitter.inputs.model, "pl.PhoIndex"
    limit = find_upper_limit(fitter.inputs, redshifts.WSTAT, name, 0.9, "profile", Run(1, 1))
    steepest = fitter.fit(redshifts.WSTAT, model.held(model.index(name), 10))
    assert steepest.statistic < fitter.fit(redshifts.WSTAT).statistic + 4 and limit.value == 10


def limits_of_a_line(counts, seed):
    """Return the limit of a line's energy if that may reach 7 keV, and if it may reach 1e6."""
    line = absorbed.part("gaussian", "line", ("Sigma",), LineE=3, norm=0.02)
    session = absorbed.spectrum(absorbed.gal() * (absorbed.pl() + line), counts, seed=seed)
    for highest in (7, 1e6):
        line.LineE.max = highest
        yield bs.upper_limit("line.LineE", session=session)


def test_a_clear_line_gets_its_limit_however_wide_its_range_is(xs):
    narrow, wide = limits_of_a_line(1000, seed=2)
    assert wide.value == pytest.approx(narrow.value, abs=0.005) and not wide.notes


def test_a_weak_lines_limit_follows_its_range_with_a_warning(xs):
    narrow, wide = limits_of_a_line(700, seed=1)
    assert narrow.value < 7 and wide.value == pytest.approx(0.9e6, rel=0.02)
    assert any("levels off" in note for note in wide.notes)


@pytest.mark.parametrize("route", ["auto", "exact"])
def test_tables_that_the_true_model_contradicts_are_left(monkeypatch, route):
    session, line, fit = made_up(), Gauss1D("line"), Curve._fit
    line.pos, line.ampl = 3, 0
    line.fwhm.set(0.3, frozen=True)
    session.get_data().counts[32:36] += 15
    session.set_source(power_law() + line)
    right = bs.upper_limit("line.pos", session=session)

    def too_shallow(self, *arguments):
        assert route == "auto" or self.care == EXACT
        point = fit(self, *arguments)
        return point._replace(rise=point.rise * (1 if self.care == EXACT else 0.25))

    monkeypatch.setattr(Curve, "_fit", too_shallow)
    found = bs.upper_limit("line.pos", session=session, route=route)
    assert 3 < found.value == pytest.approx(right.value, abs=0.001)
