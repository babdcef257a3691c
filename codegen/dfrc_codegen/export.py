"""Self-contained CMake projects that go from H to W for one scenario."""

import json
import secrets
import shutil
import string
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

import dfrc
from dfrc.core.errors import InputError
from dfrc.core.scenario import FORMAT_VERSION, Scenario
from dfrc.solving import native
from dfrc_codegen import build, sources
from dfrc_codegen.shape import Shape, check_sizes, loss_rows

if TYPE_CHECKING:
    from dfrc_codegen.models import Program

_PORTABLE = native.PATHS.index("portable")
_EXAMPLE_SINR_DB = 12.0

_NATIVE_NOTES = """\
All memory is static; there is no heap. A request may have any method, and fewer users.

All of this code is dfrc's, under the MIT licence in `LICENSE`."""

_GENERATED_NOTES = """\
A request must have this method and number of users, and neither `reduce` nor `tracking`. SCS \
takes its workspace from the heap, and frees it before the call returns.

| Code | From | Licence |
|---|---|---|
| `generated/` | CVXPYgen | Apache-2.0: `generated/LICENSE` |
| `scs/` | SCS, with its messages silenced | MIT: `scs/LICENSE.txt` |
| `scs/linsys/external/amd/` | AMD | BSD-3-Clause: `scs/linsys/external/amd/LICENSE.txt` |
| `scs/linsys/external/qdldl/` | QDLDL | Apache-2.0: `scs/linsys/external/qdldl/LICENSE` |
| The rest | dfrc | MIT: `LICENSE` |"""


class _Template(string.Template):
    """CMake has its own use for the dollar."""

    delimiter = "@"


def export_native(target: Path, scenario: Scenario, method: str, users: int | None) -> None:
    """The kernel, with the scenario's constants and static memory."""
    method, users = check_sizes(method, users, scenario.antennas)
    tracking = scenario.loss.native.tracking_doubles(users, _PORTABLE)
    with _new_folder(target) as folder:
        sources.copy_kernel(folder)
        _write_project(
            folder,
            scenario,
            method,
            users,
            solver="native",
            own_sources=_listed(["precoder.c", *sources.KERNEL]),
            foreign="",
            tracking=f"#define DFRC_PRECODER_TRACKING_DOUBLES {tracking}\n",
            solve=_entry_point("dfrc_solve(&scenario, request, design, workspace, DOUBLES)"),
            notes=_NATIVE_NOTES,
        )


def export_generated(
    target: Path, scenario: Scenario, shape: Shape, make_program: Callable[[], "Program"]
) -> None:
    """CVXPYgen's code and SCS, with the steps around them that keep the promise."""
    with _new_folder(target) as folder:
        program = make_program()
        build.write_sources(program, folder)
        for name in sources.LIBRARY:
            (folder / name).unlink()
        rows = loss_rows(scenario)
        solve = [
            _array("static const double loss", rows),
            _array("static const double extras", program._extra_values(scenario)),
            f"static const dfrc_model_values values = {{{len(rows)}, loss, extras}};\n",
            _entry_point(
                "dfrc_generated_solve(&scenario, &values, request, design, workspace, DOUBLES)"
            ),
        ]
        _write_project(
            folder,
            scenario,
            shape.method,
            shape.users,
            solver="cvxpygen",
            own_sources=_listed(["precoder.c", *sources.KERNEL, *sources.ALGEBRA, *sources.DRIVER]),
            foreign=_fill(
                "foreign.cmake",
                sources=_listed([*sources.MODEL, *sources.scs(folder)]),
                includes=" ".join(sources.FOREIGN_INCLUDES),
                definitions=" ".join(sources.DEFINITIONS),
            ),
            tracking="",
            solve="\n".join(['#include "dfrc_generated.h"\n', *solve]),
            notes=_GENERATED_NOTES,
        )


@contextmanager
def _new_folder(target: Path) -> Iterator[Path]:
    """Yield a scratch folder, whose contents become `target`'s if the block succeeds."""
    exists = target.exists() or target.is_symlink()
    if exists and not target.is_dir():
        raise InputError(f"{target} exists and is not a folder; name a new or empty folder")
    if exists:
        _refuse_contents(target)
    # An existing folder is filled and not replaced: it may be somebody's working directory.
    scratch = (target if exists else target.parent) / f".dfrc-{secrets.token_hex(6)}"
    try:
        scratch.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from error
    try:
        yield scratch
        if target.is_dir():
            _refuse_contents(target, scratch)
            for path in list(scratch.iterdir()):
                path.rename(target / path.name)
        else:
            scratch.rename(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _refuse_contents(folder: Path, ours: Path | None = None) -> None:
    for path in folder.iterdir():
        if path != ours:
            raise InputError(
                f"{folder} is not empty (it holds {path.name}); name a new or empty folder"
            )


def _write_project(folder: Path, scenario: Scenario, method: str, users: int, **parts: str) -> None:
    loss = scenario.loss
    arrays = {"probe_vectors": loss.probes, "weights": loss.weights, "target_vectors": loss.targets}
    fields = {
        "antennas": scenario.antennas,
        "probes": len(loss.probes),
        "terms": len(loss.weights),
        "targets": len(loss.targets),
        **{name: name for name in arrays},
        "pair_weight": loss.pair_weight,
        "total_power": loss.total_power,
        "per_antenna": int(loss.per_antenna),
    }
    values = {
        "version": dfrc.__version__,
        "method": method,
        "method_constant": f"DFRC_{method.upper()}",
        "antennas": scenario.antennas,
        "users": users,
        "arrays": "\n".join(_array(f"static const double {k}", v) for k, v in arrays.items()),
        "scenario": "\n".join(f"    .{name} = {value}," for name, value in fields.items()),
        "doubles": loss.native.workspace_doubles(users, _PORTABLE),
        "input": _array("static double input", _example_input(scenario, method, users)),
        "warnings": " ".join(sources.WARNINGS),
        **parts,
    }
    names = (
        "CMakeLists.txt",
        "README.md",
        "cortex-a9.cmake",
        "example.c",
        "precoder.c",
        "precoder.h",
    )
    for name in names:
        (folder / name).write_text(_fill(name, **values))
    record = {"format_version": FORMAT_VERSION, **scenario.to_dict()}
    lines = [f"{name} = {json.dumps(value)}\n" for name, value in record.items()]
    (folder / "scenario.toml").write_text("".join(lines))
    shutil.copyfile(_licence(), folder / "LICENSE")


def _example_input(scenario: Scenario, method: str, users: int) -> NDArray[np.float64]:
    """A Rayleigh channel at an SNR of 20 dB, with a target that it can meet."""
    real, imag = np.random.default_rng(2).standard_normal((2, users, scenario.antennas))
    channel = (real + 1j * imag) / np.sqrt(2)
    target, noise = _EXAMPLE_SINR_DB, 0.01 * scenario.total_power
    if method != "radar":
        design = dfrc.Precoder(scenario).design(
            channel, target, noise, method, on_infeasible="reduce"
        )
        if design.backoff_db:
            target -= np.ceil(design.backoff_db) + 3
    return np.concatenate([[target, noise], channel.view(np.float64).ravel()])


def _licence() -> Path:
    for file in distribution("dfrc").files or ():
        if file.name == "LICENSE" and file.parts[0].endswith(".dist-info"):
            return Path(file.locate())
    return sources.PACKAGE.parents[1] / "LICENSE"


def _fill(template: str, /, **values: object) -> str:
    return _Template((sources.PACKAGE / "templates" / template).read_text()).substitute(values)


def _listed(names: list[str]) -> str:
    return "\n  ".join(names)


def _entry_point(call: str) -> str:
    head = "dfrc_status dfrc_precoder_solve(const dfrc_request *request, dfrc_design *design)"
    return f"{head} {{\n    return {call};\n}}"


def _array(declaration: str, values: NDArray[Any]) -> str:
    """Every digit of each number. C has no empty arrays, so an empty one holds a zero."""
    numbers = list(map(repr, np.ascontiguousarray(values).view(np.float64).ravel().tolist() or [0]))
    rows = ("    " + ", ".join(numbers[at : at + 4]) + ",\n" for at in range(0, len(numbers), 4))
    return f"{declaration}[] = {{\n{''.join(rows)}}};\n"
