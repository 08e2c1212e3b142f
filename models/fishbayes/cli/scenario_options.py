"""Flags that give future values, by name or by year."""

from fishbayes.errors import InputError

FutureValues = float | dict[str, float]


def pairs(text: str | None, flag: str) -> dict[str, float] | None:
    if text is None:
        return None
    try:
        parts = [part.split("=") for part in text.split(",")]
        values = {key.strip(): float(value) for key, value in parts}
    except ValueError:
        raise InputError(f"{flag} takes KEY=NUMBER pairs between commas; not '{text}'.") from None
    if len(values) < len(parts):
        raise InputError(f"{flag} gives two values for the same key: '{text}'.")
    return values


def future_values(text: str, flag: str) -> FutureValues:
    """One number, or ``YEAR=NUMBER`` pairs."""
    if "=" in text:
        return pairs(text, flag) or {}
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag} takes a number or YEAR=NUMBER pairs; not '{text}'.") from None


def covariate_scenario(
    given: list[str] | None, flag: str = "--covariate"
) -> dict[str, FutureValues] | None:
    """Each of ``NAME=VALUE`` or ``NAME:YEAR=VALUE,YEAR=VALUE``."""
    scenario = {}
    for text in given or ():
        name, mark, values = text.partition(":" if ":" in text else "=")
        if not mark or name.strip() in scenario:
            raise InputError(
                f"{flag} takes NAME=VALUE or NAME:YEAR=VALUE,..., once for each covariate; not "
                f"'{text}'."
            )
        scenario[name.strip()] = future_values(values, flag)
    return scenario or None
