"""The errors that dfrc raises on purpose. Each message is a sentence that names the cause."""

import difflib
import importlib
from collections.abc import Collection, Iterable
from types import ModuleType


class DfrcError(Exception):
    """Base class. The command prints these without a traceback."""


class InputError(DfrcError, ValueError):
    """An argument, request or file is wrong. On the wire: `bad_request`."""


class TooLargeError(InputError):
    """An input is past one of `dfrc.core.limits`. On the wire: `too_large`."""


class UnsupportedError(DfrcError, ValueError):
    """A valid request that this installation cannot serve. On the wire: `unsupported`."""


class BrokenImportError(DfrcError, ImportError):
    """A dependency does not load. It is no `ValueError`, so no reader takes it for bad input."""


def brief(value: object) -> str:
    """A user's value as it is quoted in a message: escaped, and cut short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def suggest(word: object, known: Collection[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or all of them."""
    close = difflib.get_close_matches(str(word)[:100].lower(), known, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


def check_keys(keys: Iterable[object], known: Collection[str], where: str) -> None:
    """Refuse an unknown key, so that a misspelt option is never ignored."""
    for key in keys:
        if key not in known:
            raise InputError(f"{where} has an unknown key {brief(key)}; {suggest(key, known)}")


def require(module: str, extra: str | None = None) -> ModuleType:
    """Import a dependency, or say why not. For an optional one, `extra` is what brings it."""
    try:
        return importlib.import_module(module)
    except MemoryError:
        raise
    except Exception as error:  # A build for another NumPy fails with ValueError, among others.
        if extra and isinstance(error, ModuleNotFoundError):
            raise UnsupportedError(
                f"this needs the {extra!r} extra ({error.name} is not installed); "
                f'run pip install ".[{extra}]" in the dfrc source folder, '
                f"or install the wheel with [{extra}] after its name"
            ) from error
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise BrokenImportError(
            f"the package {module.partition('.')[0]} does not load ({cause}); upgrade or "
            "reinstall it, and see what pip check reports"
        ) from error
