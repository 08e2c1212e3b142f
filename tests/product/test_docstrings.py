"""Public callables describe each of their parameters, and their examples run."""

import doctest
import inspect
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import fishbayes as fb

SHOWN = SimpleNamespace(**runpy.run_path(Path(__file__).parents[2] / "docs" / "public_names.py"))
SECTION = re.compile(r"^(?:Parameters|Attributes)\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", re.M | re.S)
MUST_HAVE_AN_EXAMPLE = [
    *("read_catch_survey", "read_size_data", "read_production", "read_assessment", "load_fit"),
    *("CatchSurveyModel", "SizeStructuredModel", "SurplusProductionModel", "RecruitmentModel"),
    *("Prior", "estimates", "status", "project", "risk_table", "run_batch"),
]


def public_callables():
    for package in SHOWN.packages():
        for name, member in SHOWN.exports(package).items():
            if inspect.isclass(member):
                yield from ((f"{name}.{m}", each) for m, each in SHOWN.methods(member).items())
            if callable(member):
                yield name, member


def undocumented(public):
    """The parameters that no NumPy-style entry names and describes."""
    sections = "\n".join(SECTION.findall(inspect.getdoc(public) or ""))
    entries = re.findall(r"^(\S.*?)(?: : .*)?\n +\S", sections, re.M)
    named = {name.lstrip("*") for entry in entries for name in entry.split(", ")}
    is_error = inspect.isclass(public) and issubclass(public, Exception)
    parameters = [] if is_error else inspect.signature(public).parameters
    return [name for name in parameters if name not in {*named, "self"} and name[0] != "_"]


PUBLIC = dict(public_callables())
WITH_EXAMPLES = {each: name for name, each in PUBLIC.items() if ">>>" in (each.__doc__ or "")}


def test_the_check_wants_each_parameter_described_in_its_own_section():
    def public(named, bare, in_prose, returned, *more):
        """Takes ``in_prose``.

        Parameters
        ----------
        bare
        named, *more : int
            Described.

        Returns
        -------
        returned
            Described too late.
        """

    assert undocumented(public) == ["bare", "in_prose", "returned"]


def test_every_public_callable_has_a_docstring_with_its_parameters():
    assert [name for name, public in PUBLIC.items() if not inspect.getdoc(public)] == []
    assert {name: missing for name in PUBLIC if (missing := undocumented(PUBLIC[name]))} == {}


def test_the_main_callables_have_an_example():
    assert set(MUST_HAVE_AN_EXAMPLE) - set(WITH_EXAMPLES.values()) == set()


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES.values())
def test_an_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC[name])
    example = doctest.DocTestParser().get_doctest(text, {"fb": fb}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(example).failed == 0
