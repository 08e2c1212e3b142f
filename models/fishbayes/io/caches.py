"""A place for the libraries' caches where the home folder has none, as in many containers."""

import atexit
import os
import shutil
import stat
import tempfile
from functools import cache
from pathlib import Path


def use_writable_caches() -> None:
    """Point each cache that cannot be written to a temporary folder, before its library loads."""
    home, environment = Path(os.path.expanduser("~")), os.environ  # noqa: PTH111 (never raises)
    # ArviZ and Matplotlib write here, and so does Numba if the package itself is read-only.
    if os.name == "posix" and not _writable(environment.get("XDG_CACHE_HOME") or home / ".cache"):
        environment["XDG_CACHE_HOME"] = str(_temporary_folder())
        environment.setdefault("MPLCONFIGDIR", str(_temporary_folder() / "matplotlib"))
        environment.setdefault("NUMBA_CACHE_DIR", str(_temporary_folder() / "numba"))
    flags = environment.get("PYTENSOR_FLAGS", "")
    if os.name == "posix" and not _writable(home / ".pytensor"):
        settings = Path(environment.get("PYTENSORRC") or home / ".pytensorrc")
        written = settings.read_text(errors="replace") if os.access(settings, os.R_OK) else ""
        if "compiledir" not in flags + written:
            folder = _temporary_folder() / "pytensor"
            environment["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")


def _writable(folder: str | Path) -> bool:
    """Whether the folder can be written, or made."""
    path = Path(folder).absolute()
    nearest = next(place for place in (path, *path.parents) if os.access(place, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


@cache
def _temporary_folder() -> Path:
    """One that later runs reuse, if only this user can write to it: caches hold machine code."""
    folder = Path(tempfile.gettempdir()) / f"fishbayes-cache-{os.getuid()}"
    if not os.path.lexists(folder):
        folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022:
        return folder
    folder = Path(tempfile.mkdtemp(prefix="fishbayes-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
