"""The Sherpa data and models that a method fits for each region of a data set."""

from typing import Any

from sherpa.astro.background import get_response_for_pha
from sherpa.astro.data import DataPHA
from sherpa.data import Data1D
from sherpa.models import Model

from ...compiled import Array
from ...likelihood.methods import Method
from ..pha.dataset import Dataset
from .backgrounds import BackgroundCache
from .dataset_models import DatasetModels
from .models import Binned, ChannelSum, WithBackground, with_areascal


class Region(Data1D):
    """The counts of one region in the fitted bins, with what a profile likelihood needs."""

    net_variance: Array | None = None  # of a net spectrum, which is fitted by chi-squared

    def __init__(
        self, name: str, counts: Array, data: DataPHA, read: Dataset, blocks: Array | None = None
    ) -> None:
        self._data = data
        if read.spectrum.net.all():
            self.net_variance = read.spectrum.variance
        self.both_counts, self.layout = read.spectrum.counts, read.spectrum.layout(blocks)
        super().__init__(name, read.spectrum.position, counts)

    def to_guess(self) -> tuple[Array, ...]:
        """Return the source's photon spectrum, from which Sherpa guesses parameters."""
        return self._data.to_guess()


def source_region_model(item: DatasetModels, method: Method, backgrounds: BackgroundCache) -> Model:
    """Return the model of all counts in each channel of the source region."""
    data = item.data
    if not item.read.backgrounds:
        return item.folded_source()
    item.read.spectrum.admit(method)
    if not method.has_model:
        blocks = backgrounds.blocks(item, method)
        return WithBackground(item.folded_source(), data, item.read, method, blocks)
    if item.holds_background():
        return item.source
    models = list(item.background_models().values()) if item.own_background else []
    if item.bkg_sources and item.needs_response:
        both = get_response_for_pha(data, item.source, item.bkg_sources, item.pileup, item.label)
        return with_areascal(data, both, item.pileup)
    scale = item.channel_scale()
    added = [(model, scale) for model in models or [backgrounds.spline(item)]]
    return ChannelSum([(item.folded_source(), 1.0), *added], data)


def fitted_regions(
    item: DatasetModels, method: Method, backgrounds: BackgroundCache
) -> list[tuple[Any, Region, Model]]:
    """Return the background id, data and model of each region; the source's id is None."""
    data, read, name = item.data, item.read, item.data.name
    model = source_region_model(item, method, backgrounds)
    blocks = backgrounds.blocks(item, method)
    if isinstance(model, WithBackground):
        model = model.parts[0]
    regions = [
        (
            None,
            Region(name, read.spectrum.source, data, read, blocks),
            Binned(model, data, read, item.source),
        )
    ]
    if not method.has_model or not read.backgrounds:
        return regions
    if not item.own_background:
        summed = Region(f"{name} background", read.spectrum.background, data, read)
        spline = Binned(backgrounds.spline(item), data, read)
        return [*regions, (next(iter(read.backgrounds)), summed, spline)]
    for key, bkg_model in item.background_models().items():
        region = Region(f"{name} background {key}", read.backgrounds[key].counts, data, read)
        regions.append((key, region, Binned(bkg_model, data, read)))
    return regions
