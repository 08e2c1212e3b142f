"""Public callables name each of their parameters in a NumPy-style section."""

import inspect
import re

import pytest

import fishbayes as fb

# What a model stores is documented once, on the base class.
NOT_FOR_USERS = {"from_stored"}


def public_callables():
    for package in (fb.indicators, fb.datalimited, fb.biology):
        for name in package.__all__:
            if callable(found := getattr(package, name)):
                yield pytest.param(found, id=name)
            for member in vars(found) if inspect.isclass(found) else ():
                hidden = member.startswith("_") or member in NOT_FOR_USERS
                if not hidden and callable(getattr(found, member)):
                    yield pytest.param(getattr(found, member), id=f"{name}.{member}")


@pytest.mark.parametrize("public", list(public_callables()))
def test_every_parameter_is_documented(public):
    sections = re.split(r"\n(?:Parameters|Attributes)\n-+\n", inspect.getdoc(public) or "")[1:]
    entries = [line.partition(" : ")[0] for line in "\n".join(sections).splitlines()]
    named = {name.lstrip("*") for entry in entries for name in entry.split(", ")}
    assert set(inspect.signature(public).parameters) - {"self"} <= named
