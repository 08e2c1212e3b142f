from pathlib import Path
from types import SimpleNamespace

import pytest
from filelock import FileLock
from hypothesis import settings

import fishbayes as fb
from fishbayes.cli import main

REFERENCE = Path(__file__).resolve().parents[2] / "shared" / "reference"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Files with slow tests go first, so that the workers finish together."""
    slow = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow)


@pytest.fixture(scope="session")
def reference():
    """The folder of an outside data set, which cannot be shipped; skips the test without it."""

    def folder(name):
        if not (REFERENCE / name).is_dir():
            pytest.skip(f"the outside data set '{name}' is not in ../shared/reference")
        return REFERENCE / name

    return folder


@pytest.fixture(scope="session")
def local_cluster():
    """Start a Dask cluster of so many workers on loopback; skips the test without Dask."""
    distributed = pytest.importorskip("distributed")
    # Dask serves health pages even without a dashboard, so those are held to loopback too.
    return lambda workers: distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture
def cli(capsys):
    """Run a command in this process, giving its ``status``, ``out`` and ``err``."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(status=status, out=printed.out, err=printed.err)

    return run


@pytest.fixture(scope="session")
def lobster_fit(tmp_path_factory, worker_id):
    """The shipped example, fitted with its defaults, once for all workers."""
    own = tmp_path_factory.getbasetemp()
    path = (own if worker_id == "master" else own.parent) / "lobster.nc"
    with FileLock(f"{path}.lock"):
        if not path.exists():
            fb.read_assessment("lobster").fit(seed=1).save(path)
    return fb.load_fit(path)


@pytest.fixture(scope="session")
def lobster_least_squares():
    """The shipped example by the classical estimator, with a short bootstrap; compiles no graph."""
    assessment = fb.read_assessment("lobster", settings={"bootstraps": 200})
    return assessment.fit(method="least-squares", seed=1)
