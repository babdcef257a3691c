"""CURVE key files, in the certificate format that CZMQ and pyzmq read and write."""

import os
import re
import struct
from collections.abc import Iterable
from pathlib import Path

import zmq
from zmq.utils import z85

from dfrc.core import textfile
from dfrc.core.errors import InputError, UnsupportedError, brief
from dfrc.files import outputs

FORMAT_VERSION = 1
PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"

KeyFile = str | os.PathLike[str]

_MAX_BYTES = 1 << 16
# Z85 has no quotation marks or spaces, though it has "#" and "=".
_FIELD = re.compile(r"""^\s*(public-key|secret-key|format_version)\s*=\s*["']?([^\s"']*)""", re.M)


def create(name: KeyFile) -> tuple[Path, Path]:
    """Write a new pair as NAME.key and NAME.key_secret. No file is ever replaced."""
    _require_curve()
    stem = os.fspath(name).removesuffix(SECRET_SUFFIX).removesuffix(PUBLIC_SUFFIX)
    if not stem or stem.endswith(("/", os.sep)) or Path(stem).is_dir():
        raise InputError(f"{brief(stem)} is a folder; name the key too, as in keys/server")
    paths = Path(stem + PUBLIC_SUFFIX), Path(stem + SECRET_SUFFIX)
    for path in paths:
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and a key is never replaced; choose another name")
        outputs.claim(path, lambda _: False)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    body = f'metadata\n    format_version = "{FORMAT_VERSION}"\n'
    body += f'curve\n    public-key = "{public}"\n'
    with outputs.atomic(paths[1]) as scratch:
        scratch.touch(0o600, exist_ok=False)
        scratch.write_text(
            f'# dfrc secret key: keep it private\n{body}    secret-key = "{secret}"\n'
        )
    with outputs.atomic(paths[0]) as scratch:
        scratch.write_text(f"# dfrc public key\n{body}")
    return paths


def read_public(path: KeyFile) -> bytes:
    """The public key in a file of either kind, as Z85 text."""
    return _key(path, _read(path), "public-key")


def read_pair(path: KeyFile) -> tuple[bytes, bytes]:
    """The public and secret keys in a secret file, as Z85 text."""
    fields = _read(path)
    if "secret-key" not in fields and "public-key" in fields:
        raise InputError(f"{path} holds only a public key; give the {SECRET_SUFFIX} file")
    public, secret = _key(path, fields, "public-key"), _key(path, fields, "secret-key")
    if zmq.curve_public(secret) != public:
        raise InputError(f"{path} is damaged: its two keys are not a pair")
    return public, secret


def read_allowed(paths: Iterable[KeyFile]) -> frozenset[bytes]:
    """The public keys in some files, and in the .key files of some folders."""
    files: list[Path] = []
    for path in map(Path, paths):
        found = sorted(path.glob(f"[!.]*{PUBLIC_SUFFIX}")) if path.is_dir() else [path]
        if not found:
            raise InputError(f"the folder {path} has no {PUBLIC_SUFFIX} file")
        files += found
    return frozenset(map(read_public, files))


def _require_curve() -> None:
    if not zmq.has("curve"):
        raise UnsupportedError("this pyzmq was built without CURVE; install its binary wheel")


def _read(path: KeyFile) -> dict[str, str]:
    _require_curve()
    # A message that quoted a key given in place of its path would put a secret in a log.
    if not isinstance(path, (str, os.PathLike)) or (
        _is_z85(os.fsencode(path)) and ".key" not in str(path) and not Path(path).exists()
    ):
        raise InputError("give the path of a key file that exists, and not the key itself")
    found = [
        (match[1], match[2])
        for line in textfile.read_text(path, _MAX_BYTES).split("\n")
        if (match := _FIELD.match(line))
    ]
    fields = dict(found)
    if len(fields) < len(found):
        raise InputError(f"{path} holds several keys; keep one in each file")
    version = fields.get("format_version", "1")
    number = int(version) if re.fullmatch("[0-9]{1,9}", version) else version
    textfile.check_version(path, number, FORMAT_VERSION)
    return fields


def _key(path: KeyFile, fields: dict[str, str], name: str) -> bytes:
    if name not in fields:
        raise InputError(f"{path} has no {name} line; make key files with dfrc keygen")
    key = fields[name].encode()
    if not _is_z85(key):
        raise InputError(f"{path} is damaged: its {name} is not 40 characters of Z85")
    return key


def _is_z85(key: bytes) -> bool:
    try:
        return len(key) == 40 and z85.encode(z85.decode(key)) == key
    except (KeyError, struct.error):
        return False
