"""Imports point inward, in every folder at any depth."""

import ast
from importlib.util import resolve_name

import pytest
from helpers import ROOT

# Each may import from itself and from those before it.
LAYERS = ("likelihood", "background", "fitting", "diagnostics", "report", "plugin", "cli")
ROOMS = {
    "fitting": ("decomposition", "emulation", "solver"),
    "diagnostics": ("replicates", "observed", "bias", "inference"),
}
MODULES = sorted(path.relative_to(ROOT) for path in (ROOT / "sherpa_bkgstats").glob("*/**/*.py"))


def imports_of(path):
    """Yield the parts of the full name of all that a file imports."""
    for node in ast.walk(ast.parse((ROOT / path).read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), ".".join(path.parts[:-1]))
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_inward(layer):
    paths, rooms = [path for path in MODULES if path.parts[1] == layer], ROOMS.get(layer, ())
    assert paths and {path.parts[1] for path in MODULES} == set(LAYERS)
    for path in paths:
        for package, *inner in imports_of(path):
            assert package != "sherpa" or layer == "plugin", path
            if package == "sherpa_bkgstats" and inner[0] in LAYERS:
                assert LAYERS.index(inner[0]) <= LAYERS.index(layer), path
                if inner[0] == layer and path.parts[2] in rooms and inner[1] in rooms:
                    assert rooms.index(inner[1]) <= rooms.index(path.parts[2]), path
