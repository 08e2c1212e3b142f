"""Hidden folders in which files are written before they move into place."""

import errno
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from fishbayes.errors import InputError

PREFIX = ".fishbayes-"
STAGING_NAME = re.compile(rf"{re.escape(PREFIX)}[a-z0-9_]{{8}}")
NO_SPACE = {errno.ENOSPC, errno.EFBIG, errno.EDQUOT}


@contextmanager
def staging_folder(parent: Path, target: Path) -> Iterator[Path]:
    """A hidden folder in ``parent``, removed afterwards. Errors name ``target``.

    Its lock dies with the process, which is how a later run knows one that a killed run left.
    """
    folder = parent / f"{PREFIX}{secrets.token_hex(4)}"
    with ExitStack() as held:
        try:
            parent.mkdir(parents=True, exist_ok=True)
            _clear_abandoned(parent)
            # Some network drives have no locks; there, abandoned folders stay.
            with suppress(NotImplementedError):
                held.enter_context(_claimed(folder))
            folder.mkdir()
        except OSError as error:
            raise InputError(f"{target}: cannot write here ({error.strerror}).") from None
        try:
            yield folder
        except OSError as error:
            if error.errno not in NO_SPACE:
                raise
            raise OSError(error.errno, error.strerror, _outside_staging(target)) from None
        finally:
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    lock = FileLock(folder.with_name(f"{folder.name}.lock"), timeout=0)
    lock.acquire()
    try:
        yield
    finally:
        lock.release()
        with suppress(OSError):
            Path(lock.lock_file).unlink()


def _clear_abandoned(parent: Path) -> None:
    for folder in parent.glob(f"{PREFIX}*"):
        if STAGING_NAME.fullmatch(folder.name) and folder.is_dir():
            # A lock that a live run holds times out, which is an OSError.
            with suppress(OSError, NotImplementedError), _claimed(folder):
                shutil.rmtree(folder)


def _outside_staging(path: Path) -> str:
    return str(Path(*(part for part in path.parts if not STAGING_NAME.fullmatch(part))))
