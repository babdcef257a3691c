import os
from pathlib import Path

ROOT = Path(__file__).parents[2]
#: About a dozen. A C file and its header are one module.
MOST_MODULES = 13


def crowded(top):
    for folder, _, names in os.walk(top):
        paths = map(Path, names)
        modules = {path.stem for path in paths if path.suffix in (".py", ".c", ".h")} - {"__init__"}
        if len(modules) > MOST_MODULES:
            yield f"{os.path.relpath(folder, top.parent)} has {len(modules)} modules"


def test_no_folder_has_more_than_about_a_dozen_modules():
    tops = ("runtime", "codegen", "hil", "tests", "benchmarks", "examples")
    assert not [each for top in tops for each in crowded(ROOT / top)]


def test_a_crowded_folder_is_noticed(tmp_path):
    folder = tmp_path / "top" / "inner"
    folder.mkdir(parents=True)
    for name in ("__init__.py", "0.c", "0.h", *(f"{n}.py" for n in range(1, MOST_MODULES))):
        (folder / name).touch()
    assert not list(crowded(folder.parent))
    (folder / "more.py").touch()
    assert list(crowded(folder.parent)) == ["top/inner has 14 modules"]
