"""The cache's own rules, on entries that need no compiler."""

import pytest

from dfrc_codegen import cache, sources


@pytest.mark.parametrize("listing", ["kernel_files", "driver_files"])
def test_a_changed_c_source_changes_the_key(tmp_path, monkeypatch, listing):
    monkeypatch.setattr(cache, "_installation", cache._installation.__wrapped__)
    monkeypatch.setattr(sources, listing, lambda: [tmp_path / "a.c"])
    keys = []
    for text in ("int a;", "int b;", "int a;"):
        (tmp_path / "a.c").write_text(text)
        keys.append(cache.key("zf"))
    assert keys[0] == keys[2] != keys[1]


@pytest.mark.parametrize("name", ["solver.so", "scs.o"])
def test_an_entry_with_a_damaged_binary_is_made_again(tmp_path, name):
    def provide():
        return cache.provide(entry, lambda folder: (folder / name).write_text("whole"), pytest.fail)

    entry = tmp_path / "entry"
    assert provide() and not provide()
    (entry / name).write_text("who")
    assert provide() and (entry / name).read_text() == "whole"
