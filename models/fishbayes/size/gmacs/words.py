"""A GMACS file as its reader sees it: names and numbers in order, whatever their lines."""

import numpy as np

from fishbayes.errors import InputError
from fishbayes.io.tokens import Tokens

END_MARK = 9999


class Words(Tokens):
    """Each call takes the next values, and says ``what`` they are in case they are wrong."""

    def error(self, cause: str) -> InputError:
        return super().error(
            f"{cause}. The layout that can be read is that of GMACS 2.20; the fault may lie in a "
            "count on an earlier line"
        )

    @property
    def on_line(self) -> int:
        """How many words are left on this line, or else on the next. Versions differ in this."""
        return len(self.coming.split())

    def word(self, what: str) -> str:
        if not self._left:
            self._left.extend(self.line(what).split())
        return self._left.popleft()

    def number(self, what: str) -> float:
        return self.values(what).item()

    def integer(self, what: str, least: int = 0, most: int = 100_000) -> int:
        return self.whole(what, least, most)

    def integers(self, what: str, count: int, least: int = 0, most: int = 100_000) -> list[int]:
        return [self.integer(what, least, most) for _ in range(count)]

    def rows(self, what: str, width: int) -> np.ndarray:
        """As many lines as have this many numbers."""
        found = []
        while self.on_line == width:
            found.append(self.values(what, width))
        return np.reshape(found, (-1, width))

    def rest(self) -> list[float]:
        """The numbers before the end mark."""
        found: list[float] = []
        while (value := self.number(f"the end mark, {END_MARK}")) != END_MARK:
            found.append(value)
        return found
