"""Every public function explains all of its parameters, and its example runs."""

import doctest
import inspect
import re

import pytest
from helpers import HAS_XSPEC

import sherpa_bkgstats as bs

FUNCTIONS = [name for name in bs.__all__ if inspect.isfunction(getattr(bs, name))]
WITH_EXAMPLES = [name for name in bs.__all__ if ">>>" in (getattr(bs, name).__doc__ or "")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_help_is_whole(name):
    function = getattr(bs, name)
    text, signature = inspect.getdoc(function), inspect.signature(function)
    section = text.partition("Parameters\n----------\n")[2].partition("\n\n")[0]
    headings = re.findall(r"^(\S.*)\n    \S", section, re.MULTILINE)
    assert [p.lstrip("*") for line in headings for p in line.split(", ")] == [*signature.parameters]
    assert ("Returns\n---" in text) == (signature.return_annotation is not None)
    assert ">>>" in text.partition("Examples\n---")[2]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_prints_what_it_shows(name, ui, tmp_path, monkeypatch):
    text = inspect.getdoc(getattr(bs, name))
    if "ui.xs" in text and not HAS_XSPEC:
        pytest.skip("this Sherpa has no XSPEC models")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert outcome.attempted and not outcome.failed
