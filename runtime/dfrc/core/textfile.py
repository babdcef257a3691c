"""Read text, TOML and JSON files as editors on any system save them."""

import codecs
import json
import logging
import os
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from dfrc.core import checks
from dfrc.core.errors import InputError, TooLargeError, brief

log = logging.getLogger(__name__)

MAX_TOML_BYTES = 1 << 20
_DECIMAL_COMMA = re.compile(r"= ?-?\d+,\d")
_FENCED = "remove the ``` lines around it"
#: By what stands where the parser stops.
_JSON_HINTS = (
    (r"\Z", "it is empty or cut short"),
    (r"//|/\*|#", "JSON has no comments"),
    (r"```", _FENCED),
    (r",?\s*[\]}]", "JSON allows no comma before a closing bracket"),
    (r"\\", "save it as UTF-8, with each backslash doubled"),
    (r"['\u201c\u201d\u2018\u2019]", "JSON needs straight double quotes"),
)

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(data: bytes, name: str) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{name} is not valid {encoding} text") from error
        # Keys and numbers are ASCII in every code page, so a wrong guess touches only prose.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """A text file's content. No more than `max_bytes` are ever read."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if len(data) > max_bytes:
        raise TooLargeError(f"{path} is larger than the limit of {max_bytes} bytes")
    return decode(data, str(path))


def read_toml(path: str | os.PathLike[str], newest_version: int) -> dict[str, Any]:
    """A TOML file's table, less its `format_version` key, which is 1 when absent."""
    text = read_text(path, MAX_TOML_BYTES)
    try:
        table = _parse_toml(text)
    except (ValueError, RecursionError) as error:
        curly = any(quote in text for quote in "\u201c\u201d\u2018\u2019")
        hint = "; it has curly quotes, where TOML needs straight ones" if curly else ""
        if not curly and _DECIMAL_COMMA.search(text):
            hint = "; numbers need a decimal point, not a comma"
        if text.lstrip().startswith("```"):
            hint = f"; {_FENCED}"
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error
    check_version(path, table.pop("format_version", 1), newest_version)
    if not table:
        log.warning("%s sets nothing, so the defaults apply", path)
    return table


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text pasted from a page or a word processor; no editor shows the difference.
        return tomllib.loads(text.replace("\u00a0", " ").replace("\u2212", "-"))


def parse_json(text: str, name: str) -> Any:
    """A JSON document. A repeated key is refused, since one of its values would be lost."""
    try:
        return json.loads(text, object_pairs_hook=_unique_keys)
    except (ValueError, RecursionError) as error:
        hints = []
        if isinstance(error, json.JSONDecodeError):
            hints = [hint for start, hint in _JSON_HINTS if re.match(start, text[error.pos :])]
            if not hints and re.match(r"\s*\[\s*\[", text):
                hints = [
                    "if it is a matrix that Python printed, save it with numpy.save or savetxt"
                ]
        raise InputError("; ".join([f"{name} is not valid JSON: {error}", *hints[:1]])) from error


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {brief(key)} is repeated")
    return fields


def check_version(path: str | os.PathLike[str], version: object, newest: int) -> int:
    """Refuse a stored file that a later release wrote."""
    found = checks.count(f"{path}: format_version", version)
    if found > newest:
        raise InputError(
            f"{path} has format version {found}, and this dfrc reads up to {newest}; upgrade dfrc"
        )
    return found
