"""The JSON files that radio runs store, each marked with its format and version."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dfrc.core import textfile
from dfrc.core.errors import InputError
from dfrc.files import jsonable, outputs

StrPath = str | os.PathLike[str]


@dataclass(frozen=True)
class Format:
    name: str
    version: int
    max_bytes: int
    #: The keys that came after version 1. Without them, a document is one that any release reads.
    later_keys: tuple[str, ...] = ()

    def mark(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        plain = self.later_keys and not any(key in fields for key in self.later_keys)
        return {"format": self.name, "format_version": 1 if plain else self.version, **fields}

    def _load(self, path: StrPath) -> Any:
        text = textfile.read_text(path, self.max_bytes)
        try:
            return json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON: {error}") from error

    def read(self, path: StrPath) -> dict[str, Any]:
        return self._check(path, self._load(path))

    def _check(self, path: StrPath, fields: Any) -> dict[str, Any]:
        if not isinstance(fields, dict) or fields.get("format") != self.name:
            raise InputError(f"{path} is not a {self.name} file")
        textfile.check_version(path, fields.get("format_version"), self.version)
        return fields

    def _is_ours(self, path: Path) -> bool:
        try:
            fields = self._load(path)
        except InputError:
            return False
        if not isinstance(fields, dict) or not str(fields.get("format")).startswith("dfrc-"):
            return False
        # One of ours in another format is refused for that.
        self._check(path, fields)
        return True

    def claim(self, path: StrPath) -> Path:
        return outputs.claim(path, self._is_ours)

    def write(self, path: StrPath, fields: Mapping[str, Any]) -> None:
        with outputs.atomic(self.claim(path)) as scratch:
            scratch.write_text(jsonable.dumps(self.mark(fields), indent=1) + "\n")
