"""Writing results so that a failed or interrupted run leaves earlier ones whole."""

import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import pandas as pd

from fishbayes.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MANIFEST = ".fishbayes"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A UTF-8 CSV in which text that a spreadsheet would run as a formula stays text."""
    text_columns = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{str(name): table[name].map(_as_text) for name in text_columns})
    safe.rename(columns=_as_text).to_csv(
        path, index=False, float_format="%.10g", encoding="utf-8", lineterminator="\n"
    )


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def write_xlsx(sheets: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A workbook with one table a sheet, in which no text is a formula."""
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    with pd.ExcelWriter(path, engine="openpyxl") as workbook:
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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that becomes ``path`` only once it has been written in full."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=f"{MANIFEST}-", dir=path.parent))
    except OSError as error:
        raise InputError(f"{path}: cannot write here ({error.strerror}).") from None
    try:
        yield scratch / path.name
        (scratch / path.name).replace(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


class OutputFolder:
    """A command's ``--out``. Files are staged, then moved in together when the block succeeds.

    Enter it before the slow work, so that an unwritable folder is refused at once. Files that
    the same command wrote earlier and did not write now are removed, so that two runs never mix.
    """

    def __init__(self, folder: Path, command: str, *, inputs: Iterable[Path] = ()):
        self.folder = Path(folder)
        self._manifest = f"{MANIFEST}-{command}.txt"
        self._inputs = {Path(path).resolve() for path in inputs}

    def __enter__(self) -> Self:
        self._is_new = not self.folder.exists()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self._staging = Path(tempfile.mkdtemp(prefix=f"{MANIFEST}-", dir=self.folder))
        except OSError as error:
            raise InputError(f"{self.folder}: cannot write here ({error.strerror}).") from None
        return self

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

    def __exit__(
        self, kind: type[BaseException] | None, *_: BaseException | TracebackType | None
    ) -> None:
        try:
            if kind is None:
                with _uninterrupted():
                    self._publish()
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)
            if self._is_new and not any(self.folder.iterdir()):
                self.folder.rmdir()

    def _publish(self) -> None:
        files = (path for path in self._staging.rglob("*") if path.is_file())
        names = sorted(path.relative_to(self._staging).as_posix() for path in files)
        manifest = self.folder / self._manifest
        earlier = manifest.read_text(encoding="utf-8").splitlines() if manifest.exists() else []
        for name in names:
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            # Windows locks a file that is open in a spreadsheet: find out before replacing any.
            if (self.folder / name).exists():
                (self.folder / name).open("ab").close()
        for name in names:
            (self._staging / name).replace(self.folder / name)
        for name in set(earlier) - set(names):
            stale = (self.folder / name).resolve()
            ours = stale.is_relative_to(self.folder.resolve()) and stale not in self._inputs
            if ours and stale.is_file():
                stale.unlink()
        manifest.write_text("\n".join(names), encoding="utf-8")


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
