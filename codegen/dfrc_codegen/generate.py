"""Have CVXPYgen write the C, with semidefinite cones.

This is the only module that touches CVXPYgen. It overrides private parts of version 1.0.2.
"""

import hashlib
import io
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from cvxpygen import Generator, utils
from cvxpygen.canonicalizer import Canonicalizer
from cvxpygen.mappings import DualVariableInfo, ParameterUpdateLogic
from cvxpygen.solvers import SCSInterface
from scipy import sparse

from dfrc.core.errors import InputError
from dfrc_codegen.models import Program

_RESTART = "Scs_Work = dfrc_restart_scs(Scs_Work, &Scs_D, &Scs_K, &Canon_Settings)"


class _StaysSparse(sparse.csr_matrix):  # type: ignore[misc]
    """CVXPYgen makes each map from the parameters dense to flip its sign: gigabytes, for us."""

    def toarray(self) -> Any:
        return sparse.csr_matrix(self)


class _SemidefiniteSCS(SCSInterface):  # type: ignore[misc]
    # The stock code calls scs_init for each new matrix, and never frees the last workspace.
    parameter_update_structure = SCSInterface.parameter_update_structure | {
        name: ParameterUpdateLogic(logic.update_pending_logic, _RESTART)
        for name, logic in SCSInterface.parameter_update_structure.items()
        if "scs_init" in logic.function_call
    }
    header_files = (*SCSInterface.header_files, '"restart.h"')

    def __init__(self, data: Any, problem: Any, settings: Any) -> None:
        super().__init__(data, problem, settings)
        self.orders = list(problem.cone_dims.psd)

    @staticmethod
    def check_unsupported_cones(cones: Any) -> None:
        if cones.exp or cones.p3d:
            raise InputError(
                "the hook needs exponential or power cones; "
                "only linear, second-order and semidefinite constraints can be generated"
            )

    def get_affine_map(self, name: str, *rest: Any) -> Any:
        found = super().get_affine_map(name, *rest)
        if name != "b":
            found.mapping = _StaysSparse(found.mapping)
        return found

    def define_workspace(self, file: Any, prefix: str, canon: Any) -> None:
        stock = io.StringIO()
        super().define_workspace(stock, prefix, canon)
        utils.write_vec_def(file, self.orders, "scs_orders", "cpg_int")
        cones = f".s = scs_orders,\n.ssize = {len(self.orders)},"
        file.write(_replace(stock.getvalue(), ".s = SCS_NULL,\n.ssize = 0,", cones))


class _Canonicalizer(Canonicalizer):  # type: ignore[misc]
    def __init__(self, program: Program) -> None:
        super().__init__("SCS")
        self.program = program

    def _get_interface_class(self, name: str) -> Any:
        return _SemidefiniteSCS

    def _get_primal_variable_info(self, problem: Any, *rest: Any) -> Any:
        # A hook's variables are left out, so that their names never become C.
        return super()._get_primal_variable_info(self.program._core, *rest)

    def _get_dual_variable_info(self, *unused: Any) -> Any:
        # c/certificate.c reads the whole dual vector.
        return DualVariableInfo({}, {}, {}, {}, {}, {})

    @staticmethod
    def _update_to_dense_mapping(found: Any, problem: Any) -> Any:
        # One row for each entry of b, without the stock code's dense matrix.
        rows = sparse.coo_matrix(problem.reduced_A.reduced_mat[found.mapping_rows])
        entries = rows.data, (found.indices[rows.row], rows.col)
        found.mapping = _StaysSparse(entries, shape=(found.shape[0], rows.shape[1]))
        return found

    def _set_default_values(self, found: Any, name: str, canon: Any, *rest: Any) -> Any:
        if name != "A":
            return super()._set_default_values(found, name, canon, *rest)
        # The stock loop takes entries times columns steps.
        parameters, interface = rest
        kept = np.unique(found.mapping.nonzero()[0])
        found.mapping = found.mapping[kept, :]
        starts = np.searchsorted(kept, interface.indptr_constr[:-1])
        entries = found.mapping @ parameters.flat_usp, found.indices[kept], starts
        canon.p[name] = sparse.csc_matrix(entries, shape=found.shape)
        return found, canon


def generate(program: Program, folder: Path) -> None:
    """Write `generated` (the model's C) and `scs` (the solver that it calls) into `folder`."""
    generator = Generator(solver="SCS")
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        # The stages of Generator.generate, which prints and takes no other canonicalizer.
        code = Path(scratch) / "code"
        generator.config = generator._build_config(str(code), "SCS", False, 0)
        canon, generator.solver_interface = _Canonicalizer(program).canonicalize(program._problem)
        generator.canon = canon
        _check_objective(canon.parameter_canon, program)
        generator._run_folder_setup()
        generator._run_solver_code_generation()
        generator._run_canon_code_generation()

        (folder / "generated").mkdir()
        for path in [
            code / "LICENSE",
            *code.glob("c/*/cpg_workspace.*"),
            *code.glob("c/*/cpg_solve.*"),
        ]:
            path.rename(folder / "generated" / path.name)
        _take_scs(code / "c" / "solver_code", folder / "scs")
    (folder / "generated" / "model.h").write_text(_layout(program, canon))


def fingerprint(program: Program) -> str:
    """Differs wherever the generated code would. A hook's source misses the values it closes on."""
    data = program._problem.get_problem_data("SCS", enforce_dpp=True)[0]["param_prob"]
    _SemidefiniteSCS.check_unsupported_cones(data.cone_dims)
    names = [(parameter.name(), parameter.shape) for parameter in data.parameters]
    digest = hashlib.sha256(repr((names, data.cone_dims, program.auxiliary_bound)).encode())
    entries = sparse.coo_matrix(data.A)
    order = np.lexsort((entries.row, entries.col))
    for array in (entries.row, entries.col, entries.data):
        digest.update(array[order].astype(np.float64).tobytes())
    return digest.hexdigest()


def _check_objective(canon: Any, program: Program) -> None:
    """c/certificate.c proves nothing of any other objective."""
    is_pattern = program._shape.objective == "pattern"
    terms = canon.p_id_to_mapping["c"].nnz, bool(canon.quad_obj)
    is_coupled = canon.quad_obj and sparse.triu(canon.p["P"], 1).nnz
    if terms != (int(not is_pattern), is_pattern) or canon.nonzero_d or is_coupled:
        raise InputError("the model's objective must be the radar loss alone")


def _take_scs(source: Path, target: Path) -> None:
    """Keep the direct solver, and silence it: its warnings would land in our standard output."""
    unused = shutil.ignore_patterns("cmake", "CMakeLists.txt", "*.mk", "indirect", "ctrlc.c")
    shutil.copytree(source, target, ignore=unused, copy_function=shutil.copyfile)
    options = target / "include" / "glbopts.h"
    quiet = "#define scs_printf(...) ((void)0) /* changed by dfrc */"
    options.write_text(_replace(options.read_text(), "#define scs_printf printf", quiet))


def _layout(program: Program, canon: Any) -> str:
    """What the fixed C in c/ needs to know of this model."""
    sizes = canon.parameter_info.name_to_size_usp
    values = {
        "METHOD": f"DFRC_{program.method.upper()}",
        "ANTENNAS": program.antennas,
        "USERS": program.users,
        "TERMS": sizes["loss"] // program.antennas**2,
        "OBJECTIVE": f"DFRC_{program._shape.objective.upper()}",
        "CAPS": program._capped,
        "GOAL_CAPS": program._shape.caps,
        "FLOORS": program._shape.floors,
        "NONZEROS": canon.parameter_canon.p["A"].nnz,
        "B_CHANGES": int(canon.parameter_canon.p_id_to_changes["b"]),
        "AUXILIARY_BOUND": repr(program.auxiliary_bound),
    }
    for name in ("X", "Z", "R", "least"):
        values[f"{name.upper()}_AT"] = canon.prim_variable_info.name_to_offset.get(name, 0)
        values[f"{name.upper()}_SIZE"] = canon.prim_variable_info.name_to_size.get(name, 0)
    lines = ["/* Written by dfrc codegen. */"]
    lines += [f"#define MODEL_{name} {value}" for name, value in values.items()]
    # CVXPYgen drops the index from the setter of a parameter with one entry.
    for name, size in sizes.items():
        arguments = "i, value" if size > 1 else "((void)(i), value)"
        lines.append(f"#define SET_{name}(i, value) cpg_update_{name}({arguments})")
    lines.append("#define SET_EXTRAS(values) \\")
    for parameter in program._extras:
        each = f"for (int i = 0; i < {parameter.size}; i++)"
        lines.append(f"    {each} SET_{parameter.name()}(i, *(values)++); \\")
    return "\n".join([*lines, "    (void)(values)", ""])


def _replace(text: str, old: str, new: str) -> str:
    if text.count(old) != 1:
        raise RuntimeError(f"CVXPYgen's output has changed: expected {old!r} once")
    return text.replace(old, new)
