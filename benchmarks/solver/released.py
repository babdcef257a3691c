"""The released package, built beside this one, and processes that run either for a benchmark.

Run as a script, this file is such a process. It uses only names that the release has.
"""

import os
import pickle
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path
from typing import Any, Self

import dfrc

RELEASE = "e62aaab"
ROOT = Path(__file__).parents[2]


def _release_folder() -> Path:
    folder = ROOT / "build" / RELEASE
    if not (folder / "dfrc").is_dir():
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
        with tempfile.TemporaryDirectory() as source:
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", folder, source], check=True)
    return folder


class Designer:
    """A process of the release, or of this checkout."""

    def __init__(self, released: bool) -> None:
        flags, environment = [], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        if released:
            # Without site, this checkout's editable install stays out of the way.
            libraries = [p for p in sys.path if p.endswith("-packages")]
            paths = [str(_release_folder()), sysconfig.get_path("purelib"), *libraries]
            flags, environment["PYTHONPATH"] = ["-S"], os.pathsep.join(paths)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._process = subprocess.Popen(
            [sys.executable, *flags, __file__], env=environment, **pipes
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._process.communicate()

    def ask(self, calls: list[tuple[dict, tuple, dict]], **settings: object) -> None:
        """Each call is a scenario's fields, and the arguments and keywords of `design`."""
        pickle.dump((calls, settings), self._process.stdin)
        self._process.stdin.flush()

    def answers(self) -> list[tuple[float, Any]]:
        """Each call's seconds and design. The release's classes open by their old names."""
        return pickle.load(self._process.stdout)


def _serve() -> None:
    scenarios, cores = {}, sorted(os.sched_getaffinity(0))
    while sys.stdin.buffer.peek():
        calls, settings = pickle.load(sys.stdin.buffer)
        precoder, answers = dfrc.Precoder(**settings), []
        # Both sides get the same cores, since those of a virtual machine differ in speed.
        os.sched_setaffinity(0, cores[: settings.get("threads", len(cores))])
        for fields, arguments, keywords in calls:
            if (key := repr(fields)) not in scenarios:
                scenarios[key] = dfrc.Scenario(**fields)
                precoder.design(method="radar", scenario=scenarios[key])
            scenario, start = scenarios[key], time.perf_counter()
            design = precoder.design(*arguments, **keywords, scenario=scenario)
            answers.append((time.perf_counter() - start, design))
        pickle.dump(answers, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
