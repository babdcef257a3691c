"""Key files and `dfrc keygen`."""

import json
from pathlib import Path

import pytest
import zmq.auth

from dfrc import InputError
from dfrc.cli import main
from dfrc.net import keys

SAMPLE = Path(__file__).parents[2] / "samples" / "not-for-use-v1.key_secret"
TEXT = SAMPLE.read_text()
PAIR = zmq.auth.load_certificate(SAMPLE)


def test_keygen_writes_a_pair_that_pyzmq_reads(tmp_path, capsys):
    assert main(["keygen", str(tmp_path / "new" / "lab.1"), "--json"]) == 0
    made = json.loads(capsys.readouterr().out)
    public, secret = zmq.auth.load_certificate(made["secret_file"])
    assert zmq.curve_public(secret) == public == made["key"].encode()
    assert zmq.auth.load_certificate(tmp_path / "new" / "lab.1.key") == (public, None)
    assert secret not in Path(made["public_file"]).read_bytes()
    assert Path(made["secret_file"]).stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("suffix", [".key", ".key_secret"])
def test_keygen_replaces_nothing(tmp_path, capsys, suffix):
    (tmp_path / f"a{suffix}").write_text("mine")
    assert main(["keygen", str(tmp_path / "a")]) == 1
    assert "never replaced" in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_pyzmqs_files_are_read(tmp_path):
    for index in range(50):
        _, secret = zmq.auth.create_certificates(tmp_path, f"k{index}")
        assert keys.read_pair(secret) == zmq.auth.load_certificate(secret)
    assert keys.read_allowed([tmp_path]) == zmq.auth.load_certificates(tmp_path).keys()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_stored_sample_opens_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "k").write_text(TEXT, encoding, newline=newline)
    assert keys.read_pair(tmp_path / "k") == PAIR


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no public-key line"),
        (TEXT.replace('"1"', '"2"'), "upgrade dfrc"),
        (TEXT.replace("secret-key", "#"), "only a public key"),
        (TEXT + TEXT, "several keys"),
        (TEXT.replace(PAIR[1].decode(), PAIR[1].decode()[1:]), "40 characters"),
        (TEXT.replace(PAIR[1].decode(), "00~" + "0" * 37), "40 characters"),
        (TEXT.replace(PAIR[1].decode(), "#" * 40), "40 characters"),
        (TEXT.replace(PAIR[1].decode(), "1" * 40), "not a pair"),
    ],
)
def test_a_bad_file_is_named_without_its_secret(tmp_path, text, words):
    (tmp_path / "k").write_text(text)
    with pytest.raises(InputError, match=words) as caught:
        keys.read_pair(tmp_path / "k")
    assert PAIR[1].decode()[1:] not in str(caught.value)


def test_a_key_in_place_of_its_path_is_not_repeated():
    for key in (PAIR[1], PAIR[1].decode()):
        with pytest.raises(InputError, match="path") as caught:
            keys.read_pair(key)
        assert PAIR[1].decode() not in str(caught.value)


def test_an_empty_folder_allows_nobody_and_says_so(tmp_path):
    with pytest.raises(InputError, match=r"no \.key file"):
        keys.read_allowed([tmp_path])
