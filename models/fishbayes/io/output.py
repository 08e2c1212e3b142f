"""Results on disk: tables that are safe in a spreadsheet, and files and folders written whole."""

import errno
import hashlib
import io
import itertools
import os
import re
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import pandas as pd
from filelock import FileLock

from fishbayes.errors import InputError

PREFIX = ".fishbayes-"
STAGING_NAME = re.compile(rf"{re.escape(PREFIX)}[a-z0-9_]{{8}}")
NO_SPACE = {errno.ENOSPC, errno.EFBIG, errno.EDQUOT}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MOVED_ASIDE = "moved-aside"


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


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A UTF-8 CSV in which text that a spreadsheet would run as a formula stays text.

    Excel takes a file for UTF-8 only if it starts with a byte-order mark, so one with any accent or
    dash has the mark. A file of plain ASCII needs none.
    """
    text_columns = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{str(name): table[name].map(_as_text) for name in text_columns})
    text = safe.rename(columns=_as_text).to_csv(
        index=False, float_format="%.10g", lineterminator="\n"
    )
    Path(path).write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def write_xlsx(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A workbook with one table a sheet, in which no text is a formula."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    # A zip file that fails on a full disk complains again when it is collected; memory does not.
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as workbook:
        for name, table in sheets.items():
            printable = table.replace(ILLEGAL_CHARACTERS_RE, " ", regex=True)
            printable.to_excel(workbook, sheet_name=name, index=False, freeze_panes=(1, 0))
            sheet = workbook.sheets[name]
            for cells in sheet.columns:
                texts = [cell for cell in cells if isinstance(cell.value, str)]
                for cell in texts:
                    cell.data_type = "s"
                longest = max((len(cell.value) for cell in texts), default=0)
                sheet.column_dimensions[cells[0].column_letter].width = min(
                    max(longest + 2, 11), 60
                )
    path.write_bytes(content.getvalue())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that becomes ``path`` only once it has been written in full."""
    with staging_folder(path.parent, path) as scratch:
        yield scratch / path.name
        (scratch / path.name).replace(path)


class OutputFolder:
    """A command's ``--out``. Files are staged, then moved in together when the block succeeds.

    Enter it before the slow work, so that an unwritable folder is refused at once. What the same
    ``command`` wrote earlier is replaced or removed, so that two runs never mix, unless it has
    changed since. Any other file in the way is moved aside, and one of the ``inputs`` is refused.
    """

    def __init__(self, folder: Path, command: str, *, inputs: Iterable[Path] = ()):
        self.folder = Path(folder)
        self._manifest = self.folder / f"{PREFIX}{command}.txt"
        self._inputs = {Path(path).resolve() for path in inputs}

    def __enter__(self) -> Self:
        self._stack = ExitStack()
        self._stack.enter_context(self._staged())
        return self

    def __exit__(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def path(self, name: str) -> Path:
        """Where to write the file that will become ``name`` in the folder."""
        target = self.folder / name
        if target.resolve() in self._inputs or target.is_dir():
            raise InputError(f"{target}: a result would overwrite this. Choose another --out.")
        staged = self._staging / name
        staged.parent.mkdir(parents=True, exist_ok=True)
        return staged

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        write_csv(table, self.path(name))

    def write_text(self, name: str, text: str) -> None:
        self.path(name).write_text(text, encoding="utf-8")

    @contextmanager
    def _staged(self) -> Iterator[None]:
        is_new = not self.folder.exists()
        try:
            with staging_folder(self.folder, self.folder) as self._staging:
                try:
                    yield
                    with _uninterrupted():
                        self._publish()
                except Exception:
                    self._rescue_fits()
                    raise
        finally:
            if is_new and self.folder.is_dir() and not any(self.folder.iterdir()):
                self.folder.rmdir()

    def _rescue_fits(self) -> None:
        """Sampling may have taken an hour, so a fit outlives whatever fails after it."""
        for fit in sorted(self._staging.rglob("*.nc")):
            names = _numbered(self.folder / fit.name, "-rescued-", 1)
            with suppress(OSError):
                place = fit.replace(next(name for name in names if not os.path.lexists(name)))
                print(f"Note: the fit was made before the failure, and is kept as {place}")

    def _publish(self) -> None:
        files = sorted(path for path in self._staging.rglob("*") if path.is_file())
        written = {path.relative_to(self._staging).as_posix(): _digest(path) for path in files}
        # Whatever needs space or may be refused comes before the first change.
        manifest = self._staging / self._manifest.name
        lines = (f"{name}\t{digest}" for name, digest in written.items())
        manifest.write_text("\n".join(lines), encoding="utf-8")
        for name in written:
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            # Windows locks a file that is open in a spreadsheet.
            if (self.folder / name).is_file():
                (self.folder / name).open("ab").close()
        own = self._own_files()
        for name in sorted(set(written) - own):
            if os.path.lexists(self.folder / name):
                self._move_aside(name)
        for name in written:
            (self._staging / name).replace(self.folder / name)
        for name in own - set(written):
            (self.folder / name).unlink()
        manifest.replace(self._manifest)

    def _own_files(self) -> set[str]:
        """Those that this command wrote last time, and that are still as it left them."""
        if not self._manifest.is_file():
            return set()
        own = set()
        for line in self._manifest.read_text(encoding="utf-8", errors="replace").splitlines():
            name, _, digest = line.partition("\t")
            path = self.folder / name
            if not path.is_file() or path.is_symlink() or path.resolve() in self._inputs:
                continue
            # Version 0.1.0 listed names only, just after it wrote the files.
            is_older = path.stat().st_mtime_ns <= self._manifest.stat().st_mtime_ns
            is_inside = path.resolve().is_relative_to(self.folder.resolve())
            if is_inside and (_digest(path) == digest if digest else is_older):
                own.add(name)
        return own

    def _move_aside(self, name: str) -> None:
        path, first = self.folder / name, self.folder / MOVED_ASIDE / name
        first.parent.mkdir(parents=True, exist_ok=True)
        # A copy that is there already is reused, so that a script's reruns do not pile up.
        place = next(p for p in _numbered(first, "-", 2) if _may_replace(p, path))
        path.replace(place)
        print(f"Note: {path} was not written by this command, or has changed. It is now {place}")


def _numbered(first: Path, joint: str, start: int) -> Iterator[Path]:
    yield first
    yield from (first.with_stem(f"{first.stem}{joint}{n}") for n in itertools.count(start))


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _may_replace(place: Path, path: Path) -> bool:
    if place.is_symlink() or not place.exists():
        return not place.is_symlink()
    return place.is_file() and not path.is_symlink() and _digest(place) == _digest(path)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handlers = {
        stop: signal.signal(stop, signal.SIG_IGN) for stop in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for stop, handler in handlers.items():
            signal.signal(stop, handler)
