"""The result of a simulation."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike

from ...compiled import Array
from ...errors import BkgStatsError, whole_number
from ...presentation import save
from ..observed.comparison import Comparison
from ..replicates.draws import Sampler
from ..results import ByMethod
from .recommendation import Verdict, judge, recommend
from .summaries import MethodResult


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(ByMethod[MethodResult]):
    """What each method does to simulated copies of a spectrum.

    It maps each method's name to a `.MethodResult`, as in ``d["wstat"].bias["flux"].median``.

    Attributes
    ----------
    truth, true_flux
        The parameter values that were simulated, and their flux.
    comparison
        The observed counts fitted by each method.
    expected
        The true counts in each bin: the source region, then the background region.
    route
        How the model was evaluated: emulated or exactly.
    background_pvalue
        The goodness of the joint method's background model; NaN if there is none.
    notes
        The warnings that were given.
    """

    results: dict[str, MethodResult]
    truth: dict[str, float]
    true_flux: float
    comparison: Comparison
    expected: Array
    nsim: int
    seed: int
    route: str
    origin: str  # where the truth came from, in words
    background_pvalue: float
    notes: tuple[str, ...]
    versions: dict[str, str]
    checksum: int  # of the first batch of replicates

    def _by_method(self) -> dict[str, MethodResult]:
        return self.results

    @cached_property
    def _sampler(self) -> Sampler:
        sampler = Sampler(self.expected, self.comparison.spectrum.variance, self.seed)
        if sampler.checksum() != self.checksum:
            raise BkgStatsError(
                "This NumPy draws other numbers from the seed than the one that made the result. "
                f"Use NumPy {self.versions['numpy']} to see the replicates again."
            )
        return sampler

    def counts(self, i: int) -> tuple[Array, Array]:
        """Return replicate ``i`` as the source and background regions' counts in each bin."""
        source, background = self._sampler.replicate(
            whole_number("The replicate", i, 0, self.nsim - 1)
        ).reshape(2, -1)
        return source, background

    def suits_percentage(self, name: str) -> bool:
        """Tell whether reports give this quantity's bias as a percentage, or else as an offset."""
        return all(result.suits_percentage(name) for result in self.values())

    @cached_property
    def verdicts(self) -> dict[str, Verdict]:
        """For each method, whether it is sound here and what it would do."""
        return {name: judge(name, r, self.background_pvalue) for name, r in self.results.items()}

    @property
    def recommended(self) -> str:
        """The method to use. Where none is sound it is the least biased; see `reliable`."""
        return recommend(self.results, self.verdicts)[0]

    @property
    def reason(self) -> str:
        """Why that method, with the numbers."""
        return recommend(self.results, self.verdicts)[1]

    @property
    def reliable(self) -> bool:
        """Whether the recommended method is sound."""
        return self.verdicts[self.recommended].sound

    def write(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        """Write a file by its suffix: ``.fits`` (whole), ``.ecsv``, ``.tex`` or ``.html``."""
        save(self, path, overwrite)
