"""A GMACS file as its reader sees it: words in order, with ``#`` starting a comment."""

from pathlib import Path

import numpy as np

from fishbayes.errors import InputError

END_MARK = 9999


class Words:
    """Each call takes the next values, and says ``what`` they are in case they are wrong."""

    def __init__(self, path: Path):
        try:
            text = path.read_bytes().decode("utf-8-sig", errors="replace")
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
        self.path, self._at = path, 0
        lines = enumerate(text.splitlines(), start=1)
        self._words = [(n, word) for n, line in lines for word in line.split("#")[0].split()]

    def error(self, cause: str) -> InputError:
        """About the word that was last taken."""
        line = self._words[max(self._at - 1, 0)][0] if self._words else 1
        return InputError(
            f"{self.path}, line {line}: {cause}. The layout that can be read is that of GMACS "
            "2.20; the fault may lie in a count on an earlier line."
        )

    @property
    def left(self) -> int:
        return len(self._words) - self._at

    @property
    def on_line(self) -> int:
        """How many words the next one's line has from there on. Versions differ in this."""
        count = 0
        while count < self.left and self._words[self._at + count][0] == self._words[self._at][0]:
            count += 1
        return count

    def word(self, what: str) -> str:
        if not self.left:
            raise self.error(f"the file ends before {what}")
        self._at += 1
        return self._words[self._at - 1][1]

    def line(self, what: str) -> str:
        return " ".join(self.word(what) for _ in range(max(self.on_line, 1)))

    def number(self, what: str) -> float:
        word = self.word(what)
        try:
            if np.isfinite(value := float(word)):
                return value
        except ValueError:
            pass
        raise self.error(f"{what} should be a number, not '{word}'")

    def numbers(self, what: str, *shape: int) -> np.ndarray:
        return np.reshape([self.number(what) for _ in range(int(np.prod(shape)))], shape)

    def integer(self, what: str, least: int = 0, most: int = 100_000) -> int:
        value = self.number(what)
        if not (value.is_integer() and least <= value <= most):
            raise self.error(
                f"{what} should be a whole number from {least} to {most}, not {value:g}"
            )
        return int(value)

    def integers(self, what: str, count: int, least: int = 0, most: int = 100_000) -> list[int]:
        return [self.integer(what, least, most) for _ in range(count)]

    def rows(self, what: str, width: int) -> np.ndarray:
        """As many lines as have this many numbers."""
        found = []
        while self.on_line == width:
            found.append(self.numbers(what, width))
        return np.reshape(found, (-1, width))

    def rest(self) -> list[float]:
        """The numbers before the end mark."""
        found: list[float] = []
        while (value := self.number(f"the end mark, {END_MARK}")) != END_MARK:
            found.append(value)
        return found
