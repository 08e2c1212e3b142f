"""A file as its sheets of cells: a workbook's own, or its text split at each delimiter."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

from fishbayes.errors import InputError
from fishbayes.io.cells import MAX_ROWS, FileOptions, Row, Sheet, non_blank
from fishbayes.io.text import decode, read_bytes

DELIMITERS = ",;\t| "
OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


def read_sheets(path: Path, options: FileOptions) -> list[Sheet]:
    """Every way to read the file. The caller takes the one in which it finds its headings."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        from fishbayes.io.workbooks import worksheets

        return worksheets(content, path, options.sheet)
    if content.startswith(OLD_EXCEL_SIGNATURE):
        raise InputError(
            f"{path}: an old (.xls) or password-protected workbook. Save it as xlsx or CSV."
        )
    text = decode(content, path, options.encoding)
    if text.lstrip()[:9].lower().startswith(("<?xml", "<html", "<!doctype", "<table")):
        raise InputError(f"{path}: a web page or XML. Open it, and save it as xlsx or CSV.")
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{path}: more rows than the limit of {MAX_ROWS:,}.")
    delimiters = [delimiter for delimiter in DELIMITERS if delimiter in text] or [","]
    return [Sheet(_split(text, delimiter, path), delimiter=delimiter) for delimiter in delimiters]


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    lines = (line.strip() for line in io.StringIO(text)) if delimiter == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from non_blank((reader.line_num, values) for values in reader)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: {error}; is a quote left open?") from None
