"""Record what an installed release offers, for tests/test_release.py.

Run it with that release's Python:  python record.py OUT_FOLDER PATH/TO/dfrc.h
"""

import argparse
import ast
import functools
import importlib
import inspect
import json
import pkgutil
import re
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

PACKAGES = ("dfrc", "dfrc_codegen", "dfrc_hil")
PROTOCOLS = {"__call__", "__enter__", "__exit__", "__getitem__", "__iter__", "__len__", "__next__"}


def is_simple(value):
    if type(value) is tuple:
        return all(map(is_simple, value))
    return value is None or type(value) in (bool, int, float, str, bytes)


def arguments(function):
    """The signature as a lambda would have it. A default that is not simple is `...`."""
    parameters = [
        each.replace(
            annotation=each.empty,
            default=each.default if each.default is each.empty or is_simple(each.default) else ...,
        )
        for each in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")


@functools.cache
def _tree(module):
    return ast.parse(inspect.getsource(sys.modules[module]))


def own_classes(cls):
    return [base for base in cls.__mro__ if base.__module__.partition(".")[0] in PACKAGES]


def attributes(cls):
    """Every name that an instance has: in the class, annotated there, or stored on `self`."""
    names = set()
    for base in own_classes(cls):
        names.update(vars(base), inspect.get_annotations(base))
        for node in _tree(base.__module__).body:
            if isinstance(node, ast.ClassDef) and node.name == base.__name__:
                names.update(
                    each.attr
                    for each in ast.walk(node)
                    if isinstance(each, ast.Attribute)
                    and isinstance(each.ctx, ast.Store)
                    and ast.unparse(each.value) == "self"
                )
    return names


def describe(value):
    """A function is its arguments, a class a table of its members, and anything else is ""."""
    if not inspect.isclass(value):
        is_function = callable(value) and inspect.isroutine(inspect.unwrap(value))
        return arguments(value) if is_function else ""
    if not own_classes(value):
        return ""
    members = {
        name: describe(getattr(value, name, None))
        for name in sorted(attributes(value))
        if name in PROTOCOLS or not name.startswith("_")
    }
    if not issubclass(value, BaseException) or "__init__" in attributes(value):
        members["()"] = arguments(value)
    bases = [each.__name__ for each in value.__mro__[1:-1] if issubclass(each, BaseException)]
    return members | ({"(bases)": " ".join(bases)} if bases else {})


def defined_names(module):
    """What a module defines itself, which leaves out its imports and its logger."""
    for node in _tree(module.__name__).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                names = (each.id for each in ast.walk(target) if isinstance(each, ast.Name))
                yield from (name for name in names if name != "log")


def library():
    found = {}
    for package in map(importlib.import_module, PACKAGES):
        inside = pkgutil.iter_modules(package.__path__, package.__name__ + ".")
        for path in [package.__name__, *(each.name for each in inside if "._" not in each.name)]:
            module = importlib.import_module(path)
            is_package = hasattr(module, "__path__")
            names = getattr(module, "__all__", ()) if is_package else defined_names(module)
            found[path] = {n: describe(getattr(module, n)) for n in names if n[0] != "_"}
    return found


def flags(parser):
    """Each flag, or each positional argument by its place: values, whether needed, and choices."""
    found, place = {}, 0
    for action in parser._actions:
        place += not action.option_strings
        values = 1 if action.nargs is None else action.nargs
        for name in action.option_strings or [f"argument {place}"]:
            found[name] = [values, action.required, *(action.choices or ())]
    return found


def commands():
    found = {}
    for point in entry_points(group="dfrc.commands"):
        parser = argparse.ArgumentParser(add_help=False)
        point.load().add_arguments(parser)
        found[point.name] = flags(parser)
    return found


def after_bare_import():
    """The modules that `import dfrc` alone makes attributes."""
    code = "import dfrc; print(*(n for n, v in vars(dfrc).items() if type(v) is type(dfrc)))"
    names = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    return " ".join(sorted(name for name in names if name[0] != "_"))


def header_checks(header):
    """Lines of C that compile only against a dfrc.h that still holds all of this one."""
    text = re.sub(r"/\*.*?\*/", "", header, flags=re.S)
    yield '/* Made by record.py. */\n#include "dfrc.h"\n#define HOLDS(x) _Static_assert(x, #x)'
    yield (
        "#define MEMBER(s, m) HOLDS(offsetof(s, m) == offsetof(struct old_##s, m) && \\\n"
        "    _Generic(&((s *)0)->m, __typeof__(&((struct old_##s *)0)->m): 1, default: 0))"
    )
    for name, value in re.findall(r"#define (DFRC_\w+) +(\S+)", text):
        yield f"HOLDS({name} {'>=' if '_MAX_' in name else '=='} {value});"
    for body, name in re.findall(r"typedef enum \{(.*?)\} (\w+);", text, re.S):
        for value, member in enumerate(re.findall(r"\w+", body)):
            yield f"HOLDS(({name}){member} == {value});"
    for body, name in re.findall(r"typedef struct \{(.*?)\} (\w+);", text, re.S):
        yield f"struct old_{name} {{ {' '.join(body.split())} }};"
        for member in re.findall(r"(\w+)(?:\)\(.*\))?;", body):
            yield f"MEMBER({name}, {member});"
    for result, name, rest in re.findall(r"^(\w+) (dfrc_\w+)(\(.*?\));", text, re.S | re.M):
        yield f"HOLDS(_Generic(&{name}, {result} (*){' '.join(rest.split())}: 1, default: 0));"


def one_entry_a_line(tables):
    def table(entries):
        return ",".join(f"\n  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())

    return "{" + ",".join(f'\n"{name}": {{{table(t)}}}' for name, t in tables.items()) + "\n}\n"


if __name__ == "__main__":
    out, header = map(Path, sys.argv[1:])
    (out / "library.json").write_text(one_entry_a_line(library()))
    (out / "commands.json").write_text(one_entry_a_line(commands()))
    (out / "bare-import.txt").write_text(after_bare_import() + "\n")
    (out / "header.c").write_text("\n".join(header_checks(header.read_text())) + "\n")
