"""The fastest honest Sherpa loop: one Fit object, counts swapped in, levmar from the truth."""

import time
from collections.abc import Iterator

import numpy as np
from sherpa.astro.ui.utils import Session
from sherpa.data import DataSimulFit
from sherpa.fit import Fit
from sherpa.models import ArithmeticModel, SimulFitModel
from sherpa.optmethods import LevMar
from sherpa.stats import CStat, WStat

import sherpa_bkgstats as bs


class Counts(ArithmeticModel):
    """Counts in each channel that can be swapped."""

    def __init__(self, values):
        self.values = values
        super().__init__("counts")

    def calc(self, p, *args, **kwargs):
        return self.values


class AllChannels(ArithmeticModel):
    """A channel-space model on all channels, as Sherpa's responses return theirs."""

    def __init__(self, model, channel):
        self.model, self.channel = model, channel
        super().__init__("spline", model.pars)

    def calc(self, p, *args, **kwargs):
        return self.model.calc(p, self.channel)


class SherpaLoop:
    """One method, built from Sherpa's own statistics, for an ungrouped spectrum."""

    def __init__(self, session: Session, method: str, diagnosis: bs.Diagnosis) -> None:
        self.data, self.background = session.get_data(), session.get_bkg()
        self.diagnosis = diagnosis
        self.scale = self.data.get_background_scale()
        self.added = Counts(np.zeros(self.data.size))
        folded = session.get_model()
        self.truth = [diagnosis.truth[par.fullname] for par in folded.get_thawed_pars()]
        if method == "wstat":
            self.fit = Fit(self.data, folded, WStat())
        elif method == "fixed":
            self.fit = Fit(self.data, folded + self.added, CStat())
        else:
            spline = AllChannels(bs.automatic_model(session=session), self.data.channel)
            self.truth += list(diagnosis.comparison["joint"].coefficients)
            both = DataSimulFit("both", [self.data, self.background])
            models = SimulFitModel("both", [folded + self.scale * spline, spline])
            self.fit = Fit(both, models, CStat())

    def _replicates(self, count: int) -> Iterator[int]:
        """Swap in each of the first replicates, and leave the ``seconds`` that each has taken."""
        replicates, mask = [self.diagnosis.counts(i) for i in range(count)], self.data.get_mask()
        saved = self.data.counts, self.background.counts, self.fit.model.thawedpars
        self.data.counts, self.background.counts = (np.zeros(mask.size) for _ in range(2))
        start = time.process_time()
        for i, (source, background) in enumerate(replicates):
            self.data.counts[mask], self.background.counts[mask] = source, background
            self.added.values = self.scale * self.background.counts
            yield i
        self.seconds = (time.process_time() - start) / count
        self.data.counts, self.background.counts, self.fit.model.thawedpars = saved

    def run(self, count: int, optimiser=LevMar, maxfev=None) -> tuple[float, np.ndarray]:
        """Fit the first replicates. Return the seconds for each, and their statistics.

        Their parameters are left in ``values``.
        """
        self.fit.method = optimiser()
        self.fit.method.maxfev = maxfev
        statistics, self.values = [], []
        for _ in self._replicates(count):
            self.fit.model.thawedpars = self.truth
            statistics.append(self.fit.fit().statval)
            self.values.append(self.fit.model.thawedpars)
        return self.seconds, np.array(statistics)

    def statistics_at(self, result, count: int) -> np.ndarray:
        """Return Sherpa's statistic where the first of our wstat or fixed fits have ended."""
        columns = [result.samples[par.fullname] for par in self.fit.model.get_thawed_pars()]
        statistics = []
        for i in self._replicates(count):
            self.fit.model.thawedpars = [float(column[i]) for column in columns]
            statistics.append(self.fit.calc_stat())
        return np.array(statistics)
