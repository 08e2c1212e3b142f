import os
import tempfile
from pathlib import Path

import pytest

from fishbayes.io import caches

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the fallback is for POSIX systems")


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """That of a user whose home cannot be made, since it lies under a file."""
    (tmp_path / "file").write_text("")
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "file" / "home")})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    caches._temporary_folder.cache_clear()
    yield os.environ
    caches._temporary_folder.cache_clear()


def test_without_a_home_the_caches_go_to_a_private_folder(environment, tmp_path):
    environment["PYTENSOR_FLAGS"] = "floatX=float64"
    caches.use_writable_caches()
    folder = Path(environment["XDG_CACHE_HOME"])
    assert folder.parent == tmp_path and folder.stat().st_mode & 0o777 == 0o700
    assert environment["PYTENSOR_FLAGS"] == f"floatX=float64,base_compiledir={folder}/pytensor"
    assert environment["NUMBA_CACHE_DIR"] == f"{folder}/numba"


def test_a_folder_that_others_can_write_is_not_trusted(environment, tmp_path):
    usual = tmp_path / f"fishbayes-cache-{os.getuid()}"
    usual.mkdir()
    usual.chmod(0o777)
    caches.use_writable_caches()
    assert Path(environment["XDG_CACHE_HOME"]) != usual


def test_a_writable_home_and_a_users_own_choices_are_left_alone(environment, tmp_path):
    chosen = {"XDG_CACHE_HOME": str(tmp_path), "PYTENSOR_FLAGS": "base_compiledir=scratch"}
    for before in (environment | chosen, {"HOME": str(tmp_path)}):
        environment.clear()
        environment.update(before)
        caches.use_writable_caches()
        assert environment == before
