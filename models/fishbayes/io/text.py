"""Bytes to text, in whichever encoding a file was saved."""

import codecs
import re
from pathlib import Path

from fishbayes.errors import InputError
from fishbayes.progress import announce

MAX_FILE_BYTES = 50_000_000
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# Western words seldom have three accents in a row; other scripts read as Windows-1252 nearly always
# do. The other pattern is a letter in UTF-8, in a file that is not UTF-8 throughout.
NOT_WESTERN = re.compile(rb"[^\0-\x7f\x96\x97\xa0]{3}|[\x81-\x90][@-~][\x81-\x9f]|\xc3[\x80-\xbf]")


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    if not content.strip():
        raise InputError(f"{path}: the file is empty.")
    return content


def decode(content: bytes, path: Path, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else as UTF-16 or UTF-8 if it is that, else Windows-1252."""
    encoding = encoding or _detect_encoding(content, path)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: '{encoding}' is not an encoding; try cp1250, say.") from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: byte {error.start + 1} is not {encoding} text. "
            "Save the file as UTF-8, or name its encoding with --encoding."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as CSV or xlsx.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _detect_encoding(content: bytes, path: Path) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    start = content[:400]
    for offset, encoding in [(1, "utf-16-le"), (0, "utf-16-be")]:
        if start[offset::2].count(0) > len(start) / 4:
            return encoding
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        return _western_code_page(content, path)
    return "utf-8"


def _western_code_page(content: bytes, path: Path) -> str:
    """Code pages agree on digits, so a wrong guess can misspell a label but never a number."""
    if b"\0" in content:
        return "latin-1"
    if foreign := NOT_WESTERN.search(content):
        row = len(content[: foreign.end()].splitlines())
        raise InputError(
            f"{path}, row {row}: this text is neither UTF-8 nor Western European. Save the file "
            "as UTF-8, or name its code page, such as --encoding cp1251."
        )
    announce(
        f"{path} is read as Windows-1252; if its names look wrong, give --encoding.", show=True
    )
    return "cp1252"
