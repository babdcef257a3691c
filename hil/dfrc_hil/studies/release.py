"""Which code computes a study's trials."""

import hashlib
from functools import cache
from pathlib import Path

import dfrc
import dfrc_hil


@cache
def this_release() -> str:
    """The version and a checksum of the installed sources, as in `0.2.0+1a2b3c4d5e6f`.

    A version alone does not tell apart two checkouts between releases. The kernel counts by its
    C sources, so that machines which compiled the same sources agree.
    """
    sources = {
        f"{package.__name__}/{path.relative_to(folder).as_posix()}": path
        for package in (dfrc, dfrc_hil)
        for folder in package.__path__
        for path in Path(folder).rglob("[!.]*")
        if path.suffix in (".py", ".c", ".h")
    }
    digest = hashlib.sha256()
    for name in sorted(sources):
        digest.update(sources[name].read_bytes())
    return f"{dfrc.__version__}+{digest.hexdigest()[:12]}"
