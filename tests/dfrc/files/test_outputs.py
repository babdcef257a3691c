import os

import pytest
from matplotlib.figure import Figure

from dfrc import InputError
from dfrc.files import outputs
from dfrc.files.figures import claim_figure, save_figure


def test_a_failed_write_leaves_the_old_file_and_no_scratch(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), outputs.atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_write_makes_folders_and_keeps_links_and_permissions(tmp_path):
    path, link = tmp_path / "new" / "a.txt", tmp_path / "link.txt"
    with outputs.atomic(path) as scratch:
        scratch.write_text("old")
    path.chmod(0o600)
    link.symlink_to(path)
    with outputs.atomic(link) as scratch:
        scratch.write_text("new")
    assert link.is_symlink()
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("foreign", "did not write it"),
        (".", "did not write it"),
        ("foreign/a", "not a writable folder"),
        ("locked", "read-only"),
        ("loop", "leads nowhere"),
        ("loop/a", "not a writable folder"),
    ],
)
def test_claim_refuses(tmp_path, name, cause):
    (tmp_path / "foreign").touch()
    (tmp_path / "locked").touch(0o444)
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    with pytest.raises(InputError, match=cause):
        outputs.claim(tmp_path / name, lambda path: path.name != "foreign")


@pytest.mark.parametrize("suffix", [".png", ".pdf", ".svg", ".PNG"])
def test_a_figure_replaces_only_ours(tmp_path, suffix):
    path, figure = tmp_path / f"a{suffix}", Figure((1, 1))
    save_figure(figure, path)
    first = path.read_bytes()
    figure.text(0, 0, "my dfrc figure")
    save_figure(figure, path)
    assert path.read_bytes() != first
    figure.savefig(path)
    theirs = path.read_bytes()
    with pytest.raises(InputError, match="did not write it"):
        save_figure(figure, path)
    assert path.read_bytes() == theirs


def test_a_figure_needs_a_known_suffix(tmp_path):
    with pytest.raises(InputError, match=r"must end in \.png"):
        claim_figure(tmp_path / "a.bmp")


def test_a_drawing_that_someone_worked_on_is_kept(tmp_path):
    path = tmp_path / "a.svg"
    save_figure(Figure((1, 1)), path)
    path.write_text(path.read_text().replace("<svg ", '<svg inkscape:version="1.3" '))
    with pytest.raises(InputError, match="did not write it"):
        claim_figure(path)


def test_the_new_content_is_on_the_disk_before_it_replaces_the_old(tmp_path, monkeypatch):
    path, synced = tmp_path / "a.txt", []
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.read(fd, 9), path.read_bytes())))
    with outputs.atomic(path) as scratch:
        scratch.write_text("new")
    assert synced == [(b"new", b"old")]
