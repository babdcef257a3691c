"""A study's files: its settings, its checkpoint, its tables and its figures."""

import csv
import hashlib
import io
import json
import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import dfrc
from dfrc import DfrcError, InputError
from dfrc.core import textfile
from dfrc.core.errors import brief
from dfrc.files import outputs
from dfrc.files.figures import claim_figure
from dfrc_hil.studies import figures
from dfrc_hil.studies.release import this_release
from dfrc_hil.studies.settings import Settings
from dfrc_hil.studies.study import Records, Report, Row, Study

#: 2 added `releases` to the settings.
FORMAT_VERSION = 2

# Marks an SQLite file as a checkpoint.
_APPLICATION_ID = int.from_bytes(b"dfrc")
_MAX_SETTINGS_BYTES = 1 << 22
# The gain follows from the channels' checksum, but its last bit may vary by machine.
_NOT_COMPARED = ("format_version", "dfrc_version", "releases", "mean_gain")
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE study (settings TEXT NOT NULL, record_type TEXT NOT NULL);
    CREATE TABLE trials (trial INTEGER PRIMARY KEY, records BLOB NOT NULL, sha256 TEXT NOT NULL);
    CREATE TABLE written (sha256 TEXT PRIMARY KEY);
"""


class Store:
    """One study's files in one folder. Making it checks that all of them are free or its own."""

    def __init__(self, folder: Path, study: Study, settings: Settings) -> None:
        self._settings = settings
        self._type = study.record_type(settings.scenario)
        self._cases = len(list(study.cases(settings)))
        self.settings_file = folder / f"{study.name}-settings.json"
        self.checkpoint = folder / f"{study.name}.checkpoint"
        self.tables = [folder / f"{study.name}{ending}.csv" for ending in study.tables]
        self.figures = [
            [folder / f"{study.name}{ending}{suffix}" for suffix in (".png", ".pdf")]
            for ending in study.figures
        ]
        self._database: sqlite3.Connection | None = None

        outputs.claim(self.settings_file, self._is_our_settings_file)
        outputs.claim(self.checkpoint, _is_checkpoint)
        with self._opened() if self.checkpoint.exists() else ExitStack():
            self._claim_results()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Create the checkpoint if need be, and keep other runs out of it."""
        if not self.checkpoint.exists():
            self._create_checkpoint()
        with self._opened():
            self._write_settings_file()
            yield

    def releases(self) -> list[str]:
        """Those that have run the stored trials, in order."""
        stored = json.loads(self._stored_settings())
        listed = stored.get("releases")
        return list(map(str, listed if isinstance(listed, list) else [stored["dfrc_version"]]))

    def finished(self) -> set[int]:
        """The trials whose records are stored, and whole."""
        rows = self._execute("SELECT trial, records, sha256 FROM trials")
        size = self._cases * self._type.itemsize
        return {
            trial
            for trial, records, digest in rows
            if isinstance(records, bytes) and len(records) == size and _sha256(records) == digest
        }

    def save(self, records: Mapping[int, bytes]) -> None:
        """Store some trials, all or none."""
        releases = self.releases()
        joins = this_release() not in releases
        self._execute("BEGIN")
        if joins:
            releases = [*(releases if self.finished() else ()), this_release()]
            self._execute("UPDATE study SET settings = ?", self._settings_text(releases))
            self._execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        for trial, data in records.items():
            self._execute("REPLACE INTO trials VALUES (?, ?, ?)", trial, data, _sha256(data))
        self._execute("COMMIT")
        if joins:
            self._write_settings_file()

    def load(self) -> Records:
        """Trials x cases."""
        query = "SELECT records FROM trials WHERE trial BETWEEN 0 AND ? ORDER BY trial"
        data = b"".join(row[0] for row in self._execute(query, self._settings.trials - 1))
        return np.frombuffer(data, self._type).reshape(self._settings.trials, self._cases)

    def publish(self, report: Report) -> list[Path]:
        """Write the tables and figures. Returns every file that a reader wants."""
        self._claim_results()
        for path, rows in zip(self.tables, report.tables, strict=True):
            data = _csv(rows)
            self._execute("REPLACE INTO written VALUES (?)", _sha256(data))
            _write(path, data)
        for paths, figure in zip(self.figures, report.figures, strict=True):
            figures.save(figure, paths)
        return [*self.tables, self.settings_file, *(p for paths in self.figures for p in paths)]

    def _claim_results(self) -> None:
        rows = self._execute("SELECT sha256 FROM written") if self._database else ()
        written = {row[0] for row in rows}
        for path in self.tables:
            if path.is_file() and _sha256(path.read_bytes()) not in written:
                raise InputError(
                    f"{path} exists, and is not as {self.checkpoint.name} records it; "
                    "move it, or name another --out"
                )
            outputs.claim(path, lambda _: True)
        for paths in self.figures:
            for path in paths:
                claim_figure(path)

    def _settings_text(self, releases: Sequence[str] = ()) -> str:
        versions = {"format_version": FORMAT_VERSION, "dfrc_version": dfrc.__version__}
        origin = {"releases": releases or [this_release()]}
        return json.dumps(versions | origin | self._settings.to_dict(), indent=2) + "\n"

    def _stored_settings(self) -> str:
        return str(self._execute("SELECT settings FROM study").fetchone()[0])

    def _write_settings_file(self) -> None:
        """It is a copy of the checkpoint's settings, for people to read."""
        _write(self.settings_file, self._stored_settings().encode())

    def _is_our_settings_file(self, path: Path) -> bool:
        return self._check_settings(path, textfile.read_text(path, _MAX_SETTINGS_BYTES))

    def _check_settings(self, path: Path, text: str) -> bool:
        """False unless `text` holds a study's settings; an error if they are not this run's."""
        try:
            stored = json.loads(text)
        except (ValueError, RecursionError):
            return False
        if not isinstance(stored, dict) or not {"format_version", "dfrc_version"} <= set(stored):
            return False
        textfile.check_version(path, stored["format_version"], FORMAT_VERSION)
        if difference := _difference(stored, json.loads(self._settings_text())):
            raise InputError(
                f"{path} is from a run with other settings ({difference}); "
                "repeat those to resume it, or name another --out"
            )
        return True

    def _create_checkpoint(self) -> None:
        with (
            outputs.atomic(self.checkpoint) as scratch,
            self._errors(),
            closing(sqlite3.connect(scratch, isolation_level=None)) as database,
        ):
            database.executescript(_SCHEMA)
            values = self._settings_text(), json.dumps(self._type.descr)
            database.execute("INSERT INTO study VALUES (?, ?)", values)

    @contextmanager
    def _opened(self) -> Iterator[None]:
        with (
            self._errors(),
            closing(sqlite3.connect(self.checkpoint, timeout=0, isolation_level=None)) as database,
        ):
            database.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            if database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it is damaged")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            textfile.check_version(self.checkpoint, version, FORMAT_VERSION)
            row = database.execute("SELECT settings FROM study").fetchone()
            if not row or not self._check_settings(self.checkpoint, str(row[0])):
                raise sqlite3.DatabaseError("its settings are missing")
            self._database = database
            try:
                yield
            finally:
                self._database = None

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except UnicodeDecodeError as error:
            # SQLite quotes a damaged schema in its message, which Python then cannot decode.
            raise DfrcError(f"the checkpoint {self.checkpoint} is damaged") from error
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise DfrcError(f"another run is using {self.checkpoint}") from error
            raise DfrcError(f"cannot use the checkpoint {self.checkpoint}: {error}") from error

    def _execute(self, statement: str, *values: object) -> sqlite3.Cursor:
        assert self._database is not None
        return self._database.execute(statement, values)


def _is_checkpoint(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(72)
    return header.startswith(b"SQLite format 3") and int.from_bytes(header[68:]) == _APPLICATION_ID


def _difference(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> str | None:
    """The first setting that differs, in words."""
    for key in {**wanted, **stored}:
        then, now = stored.get(key), wanted.get(key)
        if then == now or key in _NOT_COMPARED:
            continue
        if not (isinstance(then, dict) and isinstance(now, dict)):
            return f"{brief(key)} was {brief(then)}, and is now {brief(now)}"
        if inner := _difference(then, now):
            return f"in {key}, {inner}"
    return None


def _csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue().encode()


def _cell(value: float | int | str) -> str:
    """NaN and Inf are spelt as Python, R and MATLAB all read them."""
    if isinstance(value, (str, int)):
        return str(value)
    return "NaN" if math.isnan(value) else f"{value:.10g}".replace("inf", "Inf")


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _write(path: Path, data: bytes) -> None:
    with outputs.atomic(path) as scratch:
        scratch.write_bytes(data)
