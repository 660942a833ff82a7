"""An excess that a long tail hides in the scatter shows in the ranks."""

import re

import numpy as np
import pytest
from helpers import xspec
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import sherpa_bkgstats as bs
from sherpa_bkgstats.diagnostics.bias.ranks import ranked_excess

SIZE = 10_001
NORMAL = ndtri((np.arange(SIZE) + 0.5) / SIZE)


@given(st.floats(-2, 2), st.floats(1, 5), st.floats(0.1, 20))
def test_ranks_give_the_excess_of_normal_estimates_and_of_their_exponentials(shift, width, power):
    own = width * (shift + NORMAL)
    found = ranked_excess(np.exp(power * own), np.exp(power * NORMAL))
    # One rank in ten thousand is 0.002 of a deviate, two sigma out.
    assert found == pytest.approx(shift, abs=0.002)


def test_estimates_that_pile_up_at_one_limit_have_no_excess():
    assert ranked_excess(np.maximum(NORMAL - 1, 0), np.maximum(NORMAL - 0.2, 0)) == 0


def diagnosed(counts):
    xspec()
    import absorbed

    session = absorbed.spectrum("powerlaw", counts, seed=counts)
    d = bs.diagnose(session=session, methods=["wstat"], nsim=300, seed=1)
    return d, "".join(note for note in d.notes if "By their ranks" in note)


def test_a_norm_that_wstat_nearly_always_overestimates_is_named():
    d, note = diagnosed(50)
    above = (d["wstat"].samples["pl.norm"] > np.median(d.reference.samples["pl.norm"])).mean()
    assert d["wstat"].excess["pl.norm"].sigma < 0.25 and above > 0.9
    named = float(re.search(r"excess is (\S+) for pl.norm by wstat\.$", note)[1])
    assert named == pytest.approx(ndtri(above), abs=0.05)


def test_a_well_measured_spectrum_gets_no_such_warning():
    assert diagnosed(1000)[1] == ""
