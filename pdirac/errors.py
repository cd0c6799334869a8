"""The errors that reach a user as one message, each with its exit status."""

from difflib import get_close_matches
from collections.abc import Iterable

COMPLETE, FAILED, BAD_INPUT, STOPPED = 0, 1, 2, 75


class PdiracError(Exception):
    """A failure that is not the input's fault: the set-up, the disk or a solve."""

    status = FAILED


class InputError(PdiracError, ValueError):
    """Bad input. The message names the key or file, the value and the remedy."""

    status = BAD_INPUT


class SolveError(PdiracError):
    """No method reached the tolerance at a k-point."""


def raise_all(problems: Iterable[str]) -> None:
    """Raise one InputError that lists every problem, if there is any."""
    distinct = list(dict.fromkeys(problems))
    if distinct:
        raise InputError("\n".join(distinct))


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a mistyped name: the nearest known one, or else all of them."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word.lower()[:100], by_lower, n=1)
    if close:
        return f"did you mean '{by_lower[close[0]]}'?"
    return "use one of: " + ", ".join(by_lower.values())


def brief(value: object) -> str:
    """A value as it is quoted in a message."""
    text = repr(value) if not isinstance(value, int) or abs(value) < 10**60 else "a huge number"
    text = text.lower() if isinstance(value, bool) else text
    return text if len(text) <= 80 else text[:77] + "..."
