import pytest

from dfrc import InputError, Scenario, TooLargeError
from dfrc.core import textfile

TOML = '# Büro\ntargets_deg = [-20.5, 35]\npower_constraint = "total"\n'
EXPECTED = Scenario(targets_deg=(-20.5, 35), power_constraint="total")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_any_editor(tmp_path, encoding, newline):
    path = tmp_path / "s.toml"
    path.write_bytes(TOML.replace("\n", newline).encode(encoding))
    assert textfile.read_text(path, 1000) == TOML
    assert Scenario.from_toml(path) == EXPECTED


@pytest.mark.parametrize(
    "text",
    ["\ufeff\ufeff" + TOML, TOML + "\x1a", TOML.replace(" ", "\u00a0").replace("-", "\u2212")],
)
def test_what_no_editor_shows(tmp_path, text):
    (tmp_path / "s.toml").write_text(text, "utf-8")
    assert Scenario.from_toml(tmp_path / "s.toml") == EXPECTED


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"target_deg = [1]", "did you mean 'targets_deg'"),
        (b"Antennas = 4", "did you mean 'antennas'"),
        ("power_constraint = \u201ctotal\u201d".encode(), "curly quotes"),
        (b"spacing = 0,5", "decimal point"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
        (b"format_version = 2", "version 2.*upgrade"),
        (b'format_version = "1"', "must be a number"),
        (b"\xff\xfea", "not valid utf-16"),
        (b"abc\0", "not a text file"),
    ],
)
def test_the_cause_is_named(tmp_path, data, cause):
    (tmp_path / "s.toml").write_bytes(data)
    with pytest.raises(InputError, match=f"s.toml.*{cause}"):
        Scenario.from_toml(tmp_path / "s.toml")


def test_an_empty_file_is_told(tmp_path, caplog):
    (tmp_path / "s.toml").touch()
    assert textfile.read_toml(tmp_path / "s.toml", 1) == {}
    assert "sets nothing" in caplog.text


def test_missing_and_large_files(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        textfile.read_text(tmp_path / "a", 10)
    (tmp_path / "a").write_text("x" * 11)
    with pytest.raises(TooLargeError, match="limit of 10 bytes"):
        textfile.read_text(tmp_path / "a", 10)


@pytest.mark.parametrize("text", ["", "# targets_deg = [0]\n", "format_version = 1\n"])
def test_a_file_that_sets_nothing_gets_a_warning(tmp_path, caplog, text):
    (tmp_path / "s.toml").write_text(text)
    assert textfile.read_toml(tmp_path / "s.toml", 1) == {}
    assert "sets nothing" in caplog.text


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "empty"),
        ('{"a": 1, "a": 2}', "'a' is repeated"),
        ("```json\n{}\n```", "remove the ```"),
        ("{'a': 1}", "double quotes"),
    ],
)
def test_faults_of_json_are_named(text, hint):
    with pytest.raises(InputError, match=hint):
        textfile.parse_json(text, "it")
