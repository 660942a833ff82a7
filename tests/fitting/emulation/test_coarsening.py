"""Rough forms of spectra with many lines or with one sharp feature, against the model itself."""

import numpy as np
import pytest
from helpers import fitter_of, quasar, xspec
from sherpa.models import Parameter
from sherpa.models.model import RegriddableModel1D

from sherpa_bkgstats.fitting.decomposition.decomposition import ACCURACY
from sherpa_bkgstats.fitting.emulation.folding import NODES
from sherpa_bkgstats.fitting.emulation.refinement import ROUGHNESS
from sherpa_bkgstats.likelihood.methods import METHODS


class Forest(RegriddableModel1D):
    """A line in a third of the energy bins, each brightest at a temperature of its own."""

    def __init__(self, steep):
        self.steep = steep
        self.kt = Parameter("forest", "kt", 1.0, 0.3, 5.0)
        self.norm = Parameter("forest", "norm", 1e-6, 0)
        super().__init__("forest", (self.kt, self.norm))

    def calc(self, pars, low, high):
        rng, (kt, norm) = np.random.default_rng(1), pars
        strength = rng.exponential(size=low.size) * (rng.random(low.size) < 1 / 3)
        peak = low * rng.uniform(0.5, 2, low.size)
        if self.steep:  # This one is tabulated in logarithms.
            return norm * (strength + 0.01) * np.exp(-peak / kt) / low
        return norm * (strength * (1 - np.cos(np.log(kt / peak)) / 2) + 0.01) / low**2


@pytest.mark.parametrize("steep", [True, False])
def test_many_lines_are_averaged_onto_few_nodes(steep):
    fitter, ncounts = fitter_of(quasar(Forest(steep))), 30
    model, nbins = fitter.inputs.model, fitter.inputs.spectrum.nbins
    sketch = fitter.emulation(model).sketch(ncounts, (model, np.ones(2 * nbins)))
    assert sketch.packed.forms[0, NODES] < model.expression.terms[0].response.nenergies / 2
    solver = fitter.inputs.automatic.solver(METHODS["fixed"], model, sketch, ncounts)
    errors = []
    for kt in np.geomspace(0.3, 5, 9):
        point = np.array([kt, 1.0])
        true, found = model.at(point)[:-1], solver.evaluate(np.zeros(2 * nbins), point)[1][:nbins]
        errors.append(np.sqrt(((found - true) ** 2 / true).sum() * ncounts / true.sum()))
    assert np.median(errors) < ROUGHNESS * ACCURACY


@pytest.mark.parametrize(
    ("name", "narrow", "absent"),
    [
        ("gaussian", {"line.Sigma": 0.0}, {"line.norm": 0.0}),
        ("lorentz", {"line.Width": 1e-4}, {"line.norm": 0.0}),
        ("gabs", {"dip.Sigma": 1e-3, "dip.Strength": 1e-4}, {"dip.Strength": 0.0}),
    ],
)
def test_a_narrow_feature_keeps_its_counts_wherever_it_lies(name, narrow, absent):
    xspec()
    import absorbed
    import weak_features

    fitter = fitter_of(absorbed.spectrum(weak_features.MODELS[name](), 50))
    model, nothing = fitter.inputs.model, np.zeros(2 * fitter.inputs.spectrum.nbins)
    sketch = fitter.emulation(model).sketch(50, (model, nothing + 0.1))
    assert sketch.packed.forms[:, NODES].max() < model.expression.terms[0].response.nenergies / 2
    solver = fitter.inputs.automatic.solver(METHODS["fixed"], model, sketch, 50)
    position = next(name for name in model.names if name.endswith("LineE"))
    for energy in np.arange(3.005, 3.3, 0.01):  # the middle of each bin
        points = [
            model.starting_at(narrow | {position: energy} | own).values for own in ({}, absent)
        ]
        true = np.subtract(*(model.at(point)[:-1].sum() for point in points))
        found = np.subtract(*(solver.evaluate(nothing, point)[1].sum() for point in points))
        # The effective area and the continuum change by a few per cent within a merged bin.
        assert found == pytest.approx(true, rel=0.1, abs=0)
