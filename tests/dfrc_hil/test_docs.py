import re
from pathlib import Path
from string import Template

from dfrc_hil.link import results
from dfrc_hil.simulator import Scene, Simulator
from radios import at, simulated

DOCS = Path(__file__).parents[2] / "docs"


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)[1]


def test_the_python_example(capsys):
    exec(example("radio.md", "python"), {})
    assert capsys.readouterr().out.startswith("b'hello'\n[1")


def test_the_ofdm_example(capsys):
    exec(example("ofdm.md", "python"), {})
    assert capsys.readouterr().out == "[True] (1, 51)\n"


def test_the_bench_guides_commands_lead_to_the_loop(cli, monkeypatch):
    monkeypatch.setattr(results, "save_plot", lambda *_: None)
    Path("out").mkdir()
    Path("out/cables.toml").write_text('fading = "cables"')
    script = "".join(
        re.findall("```sh\n(.*?)```", (DOCS / "bench-guide.md").read_text("utf-8"), re.S)
    )
    Path("bench.toml").write_text(example("bench-guide.md", "toml"))
    scene = Scene.from_toml("bench.toml")
    with Simulator("fmcomms5", scene, user_radios=2, probe_radio=True) as bench, simulated() as one:
        uris = {f"USER{user}": uri for user, uri in enumerate(bench.user_uris)}
        *main, first, second = re.findall("^dfrc (.*)", script, re.M)
        lines = [
            Template(line).substitute(uris, ARRAY=bench.uri, PROBE=bench.probe_uri) for line in main
        ]
        lines += [line.replace("$ARRAY", one.uri) for line in (first, second)]
        done = [cli(*line.split(), *["--rounds", 1] * line.startswith("loop")) for line in lines]
    assert [(each.code, each.err) for each in done] == [(0, "")] * 7
    assert done[2].out.splitlines()[1].endswith(" 26.7")
    assert re.search(r"^ +(19\.[5-9]|20\.[0-4])\d +3\.\d\d +0\.[78]", done[4].out, re.M)


def test_the_example_scene_shows_its_targets_to_a_board(cli, monkeypatch):
    monkeypatch.setattr(results, "save_plot", lambda *_: None)
    Path("scene.toml").write_text(example("simulator.md", "toml"))
    with simulated(**vars(Scene.from_toml("scene.toml"))) as simulator:
        radar = (*at(simulator), "--radar-ports", "1,2")
        assert cli("calibrate", *radar, "--probe-deg", 10).code == 0
        (result,) = cli("loop", *radar, "--users", 1, "--rounds", 1, "--json").json["rounds"]
    assert [round(target["angle_deg"] / 5) for target in result["targets"]] == [-7, 2]


def test_every_key_of_a_scene_is_described():
    page = (DOCS / "simulator.md").read_text("utf-8")
    assert [key for key in vars(Scene()) if f"`{key}`" not in page] == []
