"""The banded form of a response, against the plain matrix."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sherpa_bkgstats.fitting.response import Response


@given(st.integers(1, 30), st.integers(1, 50), st.integers(1, 11), st.floats(0, 1), st.integers(0))
def test_a_fold_is_the_product_with_the_matrix(nbins, nenergies, nspectra, filled, seed):
    rng, shape = np.random.default_rng(seed), (nbins + 1, nenergies)
    matrix = rng.normal(size=shape) * (rng.random(shape) < filled)
    response, spectra = Response(matrix), rng.normal(size=(nspectra, nenergies))
    np.testing.assert_allclose(response.fold(spectra), spectra @ matrix.T, atol=1e-12)
    np.testing.assert_allclose(response.fold(spectra[0]), matrix @ spectra[0], atol=1e-12)
    sizes = np.abs(matrix) @ np.abs(spectra[0])
    np.testing.assert_allclose(response.bounds(spectra[0]), [sizes[:-1].sum(), sizes[-1]])


def test_entries_may_be_out_of_order_or_given_twice():
    matrix = sparse.csr_array(([1.0, 2.0, 3.0, 4.0], [11, 0, 11, 5], [0, 3, 4]), shape=(2, 12))
    np.testing.assert_array_equal(Response(matrix).fold(np.arange(12.0)), [44, 20])


def test_direct_energies_are_the_well_detected_ones_and_those_between_the_peaks():
    bins = [[1e-4, 1e-3, 1e-4, 0, 0, 0], [0, 0, 1e-4, 1, 0.5, 1e-4]]
    direct = Response(np.array([*bins, np.ones(6)])).direct
    np.testing.assert_allclose(direct, [0, 1e-3, 2e-4, 1, 0.5, 0])
