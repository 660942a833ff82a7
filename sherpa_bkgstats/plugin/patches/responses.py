"""The private parts of Sherpa's response models."""

from sherpa.astro.instrument import RMFModelPHA, RSPModelPHA
from sherpa.models import Model


def use_all_energies(model: Model) -> None:
    """Give back the energies that a model's responses dropped as a fit began."""
    if isinstance(model, RSPModelPHA | RMFModelPHA) and model.rmf is not model._rmf:
        model.teardown()
    for part in getattr(model, "parts", ()):
        use_all_energies(part)
