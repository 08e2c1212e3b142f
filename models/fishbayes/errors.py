"""What fishbayes raises and warns about."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A mistake in the user's files or settings. The message names the place and the cause."""


class ConvergenceWarning(UserWarning):
    """A fit failed its convergence checks, so its numbers should not be used for advice."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of an error message: the known name that was probably meant, or all of them."""
    by_lowercase = {str(choice).lower(): str(choice) for choice in known}
    close = get_close_matches(name.lower(), by_lowercase, n=1)
    if close:
        return f"Did you mean '{by_lowercase[close[0]]}'?"
    return f"Choose from: {', '.join(by_lowercase.values())}."
