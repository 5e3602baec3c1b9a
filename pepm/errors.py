"""The errors that pepm raises on purpose. Their messages are meant for the user."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches


class PepmError(Exception):
    """A calculation could not be carried out, or its result could not be stored."""


class InputError(PepmError, ValueError):
    """The job is refused before anything is solved. Under MPI, every rank raises it."""


class ConvergenceError(PepmError):
    """A solver has no states to offer at one k-point. Every rank of its pool raises it."""


class Interrupted(PepmError):
    """A job cannot go on for now. Every rank of a pool raises it; what was finished is kept."""


class Stopped(Interrupted):
    """A signal has asked the job to stop."""


class Displaced(Interrupted):
    """Another job has cleared this job's checkpoint."""


class PepmWarning(UserWarning):
    """The result needs a second look before it is used."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a file's or a key's name in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def refuse_any(asked: Mapping[str, object], reason: str) -> None:
    """Name the first of these keys that was asked for."""
    if key := next((key for key, value in asked.items() if value), None):
        raise InputError(f"{key}: {reason}")


def nearest(word: str, known: Iterable[str]) -> str:
    """The known word that looks most like `word`."""
    by_lower_case = {name.lower(): name for name in known}
    return by_lower_case[get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0)[0]]
