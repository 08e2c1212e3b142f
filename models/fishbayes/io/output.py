"""Writing one file: tables that are safe to open in a spreadsheet, and never half a file."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from fishbayes.io.staging import staging_folder

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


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
