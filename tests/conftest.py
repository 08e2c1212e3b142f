from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from fishbayes.cli import main

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of an outside data set, which cannot be shipped; skips the test without it."""

    def folder(name):
        if not (REFERENCE / name).is_dir():
            pytest.skip(f"the outside data set '{name}' is not in ../shared/reference")
        return REFERENCE / name

    return folder


@pytest.fixture
def cli(capsys):
    """Run a command in this process, giving its ``status``, ``out`` and ``err``."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return run
