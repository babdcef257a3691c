"""The Makefile's set-up, in a small tree whose `pip` only says that it ran."""

import os
import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_it_installs_again_just_when_the_install_is_out_of_date(tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    for name in ("pyproject.toml", "runtime/a.py", "codegen/b.py", "hil/c.c", ".venv/bin/python"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / ".venv/bin/pip").symlink_to(shutil.which("echo"))

    def installs():
        command = ["make", "--silent", ".venv/.plain"]
        said = subprocess.check_output(command, cwd=tmp_path, text=True)
        for path in tmp_path.rglob("*"):
            os.utime(path, (1e9, 1e9), follow_symlinks=False)
        return "--editable" in said

    assert installs() and not installs()
    (tmp_path / "runtime/a.py").write_text("edited = True")
    (tmp_path / "runtime/a.pyc").touch()
    assert not installs()
    (tmp_path / "runtime/a.py").rename(tmp_path / "hil/a.py")
    assert installs()
    (tmp_path / "codegen/b.py").unlink()
    assert installs()
    (tmp_path / "hil/c.c").write_text("int edited;")
    assert installs() and not installs()
