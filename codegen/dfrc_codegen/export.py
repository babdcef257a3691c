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

import msgpack
import numpy as np
from numpy.typing import NDArray

import dfrc
from dfrc.core import limits
from dfrc.core.errors import InputError
from dfrc.core.loss import Loss
from dfrc.core.scenario import FIELDS, FORMAT_VERSION, Scenario
from dfrc.net import wire
from dfrc.solving import native
from dfrc.solving.solvers import NATIVE
from dfrc_codegen import build, sources
from dfrc_codegen.shape import Shape, check_sizes, loss_rows

if TYPE_CHECKING:
    from dfrc_codegen.models import Program

_PORTABLE = native.PATHS.index("portable")
_EXAMPLE_SINR_DB = 12.0

_NATIVE_NOTES = """\
All memory is static; there is no heap. A request may have any method, fewer users, and margins \
for an estimated channel (`channel_error_power`).

With `-DDFRC_SERVER=ON` and libzmq (Debian: `libzmq3-dev`), the build also gives \
`build/dfrc-server`, which serves this scenario to dfrc's clients; see its `--help`. \
`cmake --install build` installs it with its systemd unit, `dfrc-server.service`.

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
    tracking = max(scenario.loss.native.tracking_doubles(k, _PORTABLE) for k in range(users + 1))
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
            server=_write_server(folder, scenario),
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


def _write_server(folder: Path, scenario: Scenario) -> str:
    """Add dfrc-server's sources, and give its part of CMakeLists.txt."""
    description = wire.describe(NATIVE, wire.scenario_fields(scenario))
    text = _fill(
        "description.c",
        description=_bytes("description", description),
        defaults=_bytes("defaults", Scenario().__getstate__()),
        fields=",\n    ".join(map(json.dumps, FIELDS)),
        basic_fields=len(wire.BASIC_FIELDS),
        grid_points=limits.MAX_GRID_POINTS,
    )
    (folder / "description.c").write_text(text)
    (folder / "dfrc-server.service").write_text(_fill("dfrc-server.service"))
    return _fill(
        "server.cmake", sources="\n    ".join(["description.c", *sources.copy_server(folder)])
    )


def _constants(loss: Loss) -> dict[str, str]:
    """The arrays of `dfrc_scenario` and `dfrc_goal`, and the fields of each."""
    arrays = {
        "probe_vectors": loss.probes,
        "weights": loss.weights,
        "target_vectors": loss.targets,
        "target_slopes": loss.slopes,
        "limit_vectors": loss.limit_vectors,
        "limit_powers": loss.limit_powers,
    }
    written = {k: _array(f"static const double {k}", v) for k, v in arrays.items() if v is not None}
    if loss.groups is not None:
        groups = ", ".join(map(str, loss.groups))
        written["antenna_groups"] = f"static const int antenna_groups[] = {{{groups}}};\n"
    pointers = [(name, name) for name in written]
    scenario = [
        ("antennas", loss.probes.shape[1]),
        ("probes", len(loss.probes)),
        ("terms", len(loss.weights)),
        ("targets", len(loss.targets)),
        *pointers[:3],
        ("pair_weight", loss.pair_weight),
        ("total_power", loss.total_power),
        ("per_antenna", int(loss.per_antenna)),
    ]
    goal = [
        ("objective", f"DFRC_{loss.objective.upper()}"),
        ("caps", loss.caps),
        ("floors", 0 if loss.limit_powers is None else len(loss.limit_powers) - loss.caps),
        *pointers[3:],
    ]
    return {
        "arrays": "\n".join(written.values()),
        "scenario": "\n".join(f"    .{name} = {value}," for name, value in scenario),
        "goal": "\n".join(f"    .{name} = {value}," for name, value in goal),
    }


def _write_project(folder: Path, scenario: Scenario, method: str, users: int, **parts: str) -> None:
    loss = scenario.loss
    values = {
        "version": dfrc.__version__,
        "method": method,
        "method_constant": f"DFRC_{method.upper()}",
        "antennas": scenario.antennas,
        "users": users,
        **_constants(loss),
        "doubles": max(loss.native.workspace_doubles(k, _PORTABLE) for k in range(users + 1)),
        "input": _array("static double input", _example_input(scenario, method, users)),
        "warnings": " ".join(sources.WARNINGS),
        "server": "",
        **parts,
    }
    names = (
        "CMakeLists.txt",
        "README.md",
        "aarch64.cmake",
        "cortex-a9.cmake",
        "example.c",
        "precoder.c",
        "precoder.h",
    )
    for name in names:
        (folder / name).write_text(_fill(name, **values))
    record = {"format_version": FORMAT_VERSION, **scenario.to_dict()}
    lines = [f"{name} = {_toml(value)}\n" for name, value in record.items()]
    (folder / "scenario.toml").write_text("".join(lines))
    shutil.copyfile(_licence(), folder / "LICENSE")


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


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
    """`call` gets a `request` that has the exported goal."""
    return f"""\
dfrc_status dfrc_precoder_solve(const dfrc_request *given, dfrc_design *design) {{
    dfrc_request own = {{0}};
    if (given) own = *given;
    if (!own.goal) own.goal = &goal;
    const dfrc_request *request = &own;
    return {call};
}}"""


def _bytes(name: str, value: object) -> str:
    packed = msgpack.packb(value)
    rows = (",".join(map(str, packed[at : at + 24])) for at in range(0, len(packed), 24))
    return f"static const uint8_t {name}[] = {{\n    " + ",\n    ".join(rows) + "};\n"


def _array(declaration: str, values: NDArray[Any]) -> str:
    """Every digit of each number. C has no empty arrays, so an empty one holds a zero."""
    numbers = list(map(repr, np.ascontiguousarray(values).view(np.float64).ravel().tolist() or [0]))
    rows = ("    " + ", ".join(numbers[at : at + 4]) + ",\n" for at in range(0, len(numbers), 4))
    return f"{declaration}[] = {{\n{''.join(rows)}}};\n"
