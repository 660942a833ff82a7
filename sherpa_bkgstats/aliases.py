"""Old import paths: those that a release documented, or that Sherpa's ``save`` pickled."""

import importlib
import sys
from types import ModuleType

# Old module: {old name: where that class is now}. All paths are within this package.
MOVED = {
    "diagnostics.comparison": {"BestFit": "diagnostics.observed.fitter.BestFit"},
    "diagnostics.efron": {"DegreesOfFreedom": "diagnostics.replicates.efron.DegreesOfFreedom"},
    "diagnostics.fitted": {"Share": "diagnostics.observed.shares.Share"},
    "diagnostics.problem": {"Provenance": "diagnostics.inputs.Provenance"},
    "diagnostics.recommendation": {"Verdict": "diagnostics.bias.verdicts.Verdict"},
    "diagnostics.summaries": {
        name: f"diagnostics.bias.summaries.{name}"
        for name in ("Bias", "MethodResult", "Optimism", "Spread")
    },
    "plugin.binning": {"Binning": "plugin.pha.binning.Binning"},
    "plugin.dataset": {name: f"plugin.pha.dataset.{name}" for name in ("Background", "Dataset")},
    "plugin.hooks": {"Selection": "plugin.patches.hooks.Selection"},
    "plugin.models": {
        name: f"plugin.stats.models.{name}"
        for name in ("Binned", "ChannelSum", "SplineBackground", "WithBackground")
    },
    "plugin.regions": {
        "Backgrounds": "plugin.stats.backgrounds.BackgroundCache",
        "Region": "plugin.stats.regions.Region",
    },
    "plugin.statistics": {
        name: f"plugin.stats.statistics.{name}"
        for name in (
            "BackgroundStat",
            "FixedBkgCStat",
            "JointCStat",
            "ProfilePGStat",
            "ProfileWStat",
            "RebinnedWStat",
        )
    },
}


def install_aliases() -> None:
    """Make each old module importable, holding the classes that it used to."""
    for old_path, names in MOVED.items():
        alias = ModuleType(f"{__package__}.{old_path}", "Classes that have moved.")
        for old_name, path in names.items():
            home, _, name = f"{__package__}.{path}".rpartition(".")
            setattr(alias, old_name, getattr(importlib.import_module(home), name))
        sys.modules[alias.__name__] = alias
        parent, _, child = alias.__name__.rpartition(".")
        setattr(sys.modules[parent], child, alias)
