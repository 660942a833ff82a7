"""Fit a Chandra spectrum by each method, simulate it, and go on with the recommended one."""

from importlib.resources import files

from sherpa.astro import ui
from sherpa.utils.logging import SherpaVerbosity

import sherpa_bkgstats as bs

spectrum = files("sherpa") / "astro/datastack/tests/data/3c273.pi"
with SherpaVerbosity("ERROR"):
    ui.load_pha(str(spectrum))
    ui.ungroup()
    ui.notice(2, 10)

if hasattr(ui, "xstbabs"):
    ui.set_source(ui.xstbabs.gal * ui.xspowerlaw.pl)
    ui.set_par("gal.nH", 0.018, frozen=True)  # Our galaxy's column towards 3C 273.
else:
    print("This Sherpa has no XSPEC models, so the power law is not absorbed.")
    ui.set_source(ui.powlaw1d.pl)

report = bs.diagnose(nsim=1000, seed=1)
print(report, end="\n\n")

bs.set_bkg_method(report.recommended)
ui.fit()
print()
print(bs.goodness(seed=1))
