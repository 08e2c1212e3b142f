"""The input files of other programs: numbers between spaces, which only their order explains."""

import math
import re
from collections import deque
from pathlib import Path

import numpy as np

from fishbayes.errors import InputError
from fishbayes.io.cells import decode, read_bytes

SEPARATORS = re.compile(r"[\s,;]+")
# A space or a tab parts these from the next value, and a comma in them would be a guess.
COMMA_IN_A_NUMBER = re.compile(r"\d,\d")
MISSING = {"na", "nan", "n/a"}


class Tokens:
    """A file read from the top, by line or by value. Errors name the line that was read last."""

    def __init__(self, path: Path, encoding: str | None = None, comment: str = "#"):
        self.path, self.text = path, decode(read_bytes(path), path, encoding)
        lines = (line.partition(comment)[0].strip(" \t,;") for line in self.text.split("\n"))
        self._lines = deque((at, line) for at, line in enumerate(lines, start=1) if line.strip())
        self._left: deque[str] = deque()
        self.line_number = 0

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line_number}: {cause}.")

    @property
    def coming(self) -> str:
        """What is left of this line, or else the next one; empty at the end."""
        return " ".join(self._left) or (self._lines[0][1] if self._lines else "")

    def line(self, what: str) -> str:
        """The next line, as it is written."""
        if not self._lines:
            raise self.error(f"the file ends before {what}")
        self.line_number, text = self._lines.popleft()
        self._left.clear()
        return text

    def row(self, what: str, count: int) -> tuple[np.ndarray, list[str]]:
        """The first values of the next line, and whatever follows them on it."""
        words = self._words(what)
        if len(words) < count:
            raise self.error(f"{what} needs {count} values, but this line has {len(words)}")
        return np.array([self._number(word, what) for word in words[:count]]), words[count:]

    def values(
        self, what: str, *shape: int, least: float = -math.inf, most: float = math.inf
    ) -> np.ndarray:
        """The next values, over as many lines as they take."""
        found = []
        for _ in range(math.prod(shape)):
            if not self._left:
                self._left.extend(self._words(what))
            found.append(self._number(self._left.popleft(), what))
            if not least <= found[-1] <= most:
                raise self.error(f"{what} cannot be {found[-1]:g}")
        return np.reshape(found, shape)

    def whole(self, what: str, least: float = -math.inf, most: float = math.inf) -> int:
        if not (value := self.values(what, least=least, most=most).item()).is_integer():
            raise self.error(f"{what} must be a whole number, not {value:g}")
        return int(value)

    def _words(self, what: str) -> list[str]:
        text = self.line(what)
        if COMMA_IN_A_NUMBER.search(text) and re.search(r"\d[\s;]+-?\d", text):
            raise self.error("write numbers with a decimal point, and no thousands separator")
        return SEPARATORS.split(text.strip())

    def _number(self, word: str, what: str) -> float:
        if word.casefold() in MISSING:
            return math.nan
        try:
            if math.isfinite(value := float(re.sub("[dD]", "e", word))):
                return value
        except ValueError:
            pass
        raise self.error(f"{what} has '{word:.30}', which is not a number")
