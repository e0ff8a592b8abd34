"""The errors that a user is meant to read. Anything else that escapes is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class GridloopError(Exception):
    """Base of every error that gridloop raises on purpose."""

    exit_status = 1


class InputError(GridloopError):
    """A file, flag or argument is wrong. Each problem names its place and its remedy."""

    exit_status = 2

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(str(problem) for problem in self.args)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class RunError(GridloopError):
    """The job failed underway."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, or else all of them."""
    names = list(known)
    if nearest := get_close_matches(word, names, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"use one of: {', '.join(names)}" if names else "there are none to give"
