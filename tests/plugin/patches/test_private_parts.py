"""All that touches Sherpa's private parts is in plugin/patches/."""

import ast
import re

import pytest
from helpers import ROOT
from sherpa.models import Const1D

PLUGIN = ROOT / "sherpa_bkgstats/plugin"


def is_private(name):
    return isinstance(name, str) and re.fullmatch(r"_[a-zA-Z]\w*", name) is not None


def private_names(code):
    """Return the underscore names that some code takes from objects other than its own."""
    nodes, found = list(ast.walk(ast.parse(code))), set()
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.attr for node in attributes if isinstance(node.ctx, ast.Store)}
    own -= set(dir(Const1D()))
    for node in attributes:
        if ast.unparse(node.value) != "self" or node.attr not in own:
            found.add(node.attr)
    for node in nodes:
        if isinstance(node, ast.Subscript | ast.Call):
            keys = node.args if isinstance(node, ast.Call) else [node.slice]
            if not ast.unparse(node).startswith("vars(self)"):
                found |= {key.value for key in keys if isinstance(key, ast.Constant)}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            found |= {*node.module.split("."), *(alias.name for alias in node.names)}
    return set(filter(is_private, found))


def test_only_the_patches_use_private_names():
    files = {path.relative_to(PLUGIN).as_posix(): path for path in PLUGIN.rglob("*.py")}
    found = {name: private_names(path.read_text()) for name, path in files.items()}
    assert found["patches/session.py"]
    outside = {name for name in files if not name.startswith("patches/")}
    assert {name: found[name] for name in outside if found[name]} == {}


@pytest.mark.parametrize(
    "code",
    ["session._data", "vars(par)['_data']", "from sherpa.ui import _data", "self._data.get(1)"],
)
def test_each_way_to_reach_a_private_name_is_seen(code):
    assert private_names(code) == {"_data"}
