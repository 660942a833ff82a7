"""The help of parameters that many functions share, written once."""

import inspect
import re
import textwrap

from .compiled import Function

SHARED_PARAMETERS = {
    "id": """
        The data set, as in ``ui.fit``. By default all data sets that have a source model are
        taken together. Plain counts can be given as a `CountData` instead.""",
    "*otherids": """
        Further data sets, to be fitted together with ``id``.""",
    "methods": """
        The methods to try, from ``"joint"``, ``"wstat"``, ``"fixed"``, ``"rebinned"``,
        ``"pgstat"`` and ``"lstat"``. By default these are all that apply to the kind of background,
        but for ``"lstat"``.""",
    "method": """
        How to treat the background. By default it is the method that `set_bkg_method` set, or
        else ``"joint"`` (``"pgstat"`` for a Gaussian background).""",
    "fluxes": """
        Further fluxes by name, as in ``{"intrinsic": Flux(2, 10, model=pl)}``. Each is listed
        beside the parameters and ``"flux"``.""",
    "nsim": """
        The number of replicates to simulate, at most ten million. Monte Carlo errors fall as its
        square root.""",
    "truth": """
        Parameter values to simulate in place of the fitted ones, by Sherpa's full name, as in
        ``{"pl.norm": 1e-5}``.""",
    "seed": """
        A whole number that fixes the replicates, and so the result. By default a new one is
        drawn, and the result reports it.""",
    "progress": """
        Whether to show a progress bar. By default one appears when a run on a terminal or in a
        notebook proves long. It also counts the calls of a slow model.""",
    "workers": """
        The number of threads that fit replicates. It does not change the result.""",
    "executor": """
        A ``concurrent.futures`` executor or a Dask client, to use in place of threads. It does
        not change the result.""",
    "route": """
        With ``"auto"`` the replicates are fitted with fast tables of the model, which are checked
        against the model itself. ``"exact"`` calls the model at every step, which is slower.""",
    "session": """
        The Sherpa session. By default it is that of ``sherpa.astro.ui``.""",
    "**options": """
        How to treat the background. ``flexibility`` is the number of coefficients of the joint
        method's spline, where 1 is a constant. ``template`` is a known shape for that spline to
        multiply: a PHA file, a ``DataPHA``, an array with a value for each channel, or a mapping
        from data set to one of these. ``min_counts`` is the least number of background counts in
        a block of the rebinned method. ``scale_error`` is the fractional standard error of each
        data set's background scale, which every method then fits. Commands take those that
        `set_bkg_method` was given, unless you give others. Otherwise the spline and the blocks
        are chosen from the data, and the scale is exact.""",
}
_HEADING = "Parameters\n----------\n"
_STARS: dict[object, str] = {
    inspect.Parameter.VAR_POSITIONAL: "*",
    inspect.Parameter.VAR_KEYWORD: "**",
}


def with_shared_help(function: Function) -> Function:
    """Complete a docstring's Parameters section with the shared ones, in the signature's order."""
    if function.__doc__ is None:  # as under python -OO
        return function
    text = inspect.cleandoc(function.__doc__) + "\n\n"
    start = re.search(r"^\w[\w ]*\n-{4,}\n|\Z", text, re.MULTILINE)
    assert start is not None
    before, after, own = text[: start.start()], text[start.start() :], {}
    if after.startswith(_HEADING):
        section, _, after = after.removeprefix(_HEADING).partition("\n\n")
        for entry in re.split(r"\n(?=\S)", section):
            own[entry.partition("\n")[0].partition(",")[0]] = entry
    entries = []
    explained = {name for entry in own.values() for name in entry.partition("\n")[0].split(", ")}
    for parameter in inspect.signature(function).parameters.values():
        name = _STARS.get(parameter.kind, "") + parameter.name
        if name in own:
            entries.append(own[name])
        elif name not in explained:
            entries.append(name + textwrap.indent(textwrap.dedent(SHARED_PARAMETERS[name]), "    "))
    function.__doc__ = (before + _HEADING + "\n".join(entries) + "\n\n" + after).rstrip() + "\n"
    return function
