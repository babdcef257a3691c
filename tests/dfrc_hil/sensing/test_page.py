"""The examples in docs/sensing.md do what it says."""

import re
from pathlib import Path

from dfrc_hil.link import results

PAGE = (Path(__file__).parents[3] / "docs" / "sensing.md").read_text("utf-8")


def example(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_python_example(capsys):
    exec(example("python"), {})
    assert capsys.readouterr().out == "25 degrees, 5 m, 1.2 m/s\n"


def test_the_commands_find_both_people(cli, monkeypatch):
    monkeypatch.setattr(results, "save_plot", lambda *_: None)
    people = example("toml")
    Path("people.toml").write_text(people)
    Path("empty.toml").write_text("\n".join([*people.splitlines()[:2], "targets = []"]))
    for line in example("sh").splitlines():
        done = cli(*line.split()[1:], *["--rounds", 1] * line.startswith("dfrc loop"))
        assert (done.code, done.err) == (0, "")
    rows = [[round(float(cell)) for cell in row.split()[1:4]] for row in done.out.splitlines()[1:3]]
    assert sorted(rows) == [[-35, 5, 0], [20, 3, 1]]
