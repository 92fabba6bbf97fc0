"""Errors that a user can mend. Each message names the cause and the remedy."""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from types import ModuleType


class LivetomoError(Exception):
    """Base of every error caused by input rather than by a fault in livetomo.

    Example:
        >>> try:
        ...     livetomo.load_config("heterodine")
        ... except livetomo.LivetomoError as error:
        ...     print(error)
        heterodine is neither a config file nor a preset. Did you mean heterodyne?
    """


class ConfigError(LivetomoError, ValueError):
    """A config, or an option that stands in for part of one, cannot be used."""


class RecordError(LivetomoError, ValueError):
    """Records do not have the form that the model needs."""


class StreamError(LivetomoError):
    """An address or a message cannot be used."""


class StorageError(LivetomoError):
    """A file or a run cannot be read or written."""


class NoTableError(StorageError):
    """A text or a sheet holds only words."""


class MissingPackageError(LivetomoError, ImportError):
    """An optional package is not installed."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or all of them if none is near."""
    choices = list(choices)
    folded = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower()[:100], folded, n=1)
    return (
        f"Did you mean {folded[nearest[0]]}?" if nearest else f"Use one of: {', '.join(choices)}."
    )


def printable(text: str) -> str:
    """Escape control characters, so that text from outside cannot drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def shell_word(text: str) -> str:
    """Quote one argument of a suggested command, for this system's shell."""
    if os.name != "nt":
        return shlex.quote(text)
    # Double quotes are the only ones that both cmd and PowerShell know.
    return text if re.fullmatch(r"[\w./:+=-]+", text) else '"' + text.replace('"', '""') + '"'


@contextmanager
def blaming(subject: str) -> Iterator[None]:
    """Complete the message of a ValueError, which lacks its subject."""
    try:
        yield
    except ValueError as error:
        raise ConfigError(f"{subject} {error}") from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write a user's file into a clear error."""
    try:
        yield
    except FileExistsError:
        raise StorageError(f"{path} exists, and is never overwritten. Choose a new name.") from None
    except OSError as error:
        reason = error.strerror or error
        raise StorageError(f"Cannot write {path}: {reason}. Choose another place.") from None


def optional_import(module: str, package: str | None = None) -> ModuleType:
    """Import what only some users need, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = package or module.partition(".")[0]
        raise MissingPackageError(
            f"This needs {package} ({error}). Install it with: pip install {package}"
        ) from None


def lacking_whole(what: str, error: ModuleNotFoundError) -> MissingPackageError:
    return MissingPackageError(
        f"{what} needs {error.name}, which is not installed. The light install only sends. Install "
        "the whole of livetomo in an environment of its own, and run the logger there."
    )
