import pytest

from dfrc import InputError, UnsupportedError
from dfrc.core.errors import BrokenImportError, brief, check_keys, require


@pytest.mark.parametrize("extra", [None, "hil"])
@pytest.mark.parametrize("kind", ["ValueError", "ImportError", "OSError", "AttributeError"])
def test_a_package_that_does_not_load_is_named_with_its_cause(tmp_path, monkeypatch, kind, extra):
    (tmp_path / "stale.py").write_text(f"raise {kind}('numpy.dtype size\\nchanged')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(BrokenImportError) as caught:
        require("stale.part", extra)
    assert f"stale does not load ({kind}: numpy.dtype size changed)" in str(caught.value)
    assert not isinstance(caught.value, ValueError)


def test_only_an_optional_package_may_be_absent():
    with pytest.raises(UnsupportedError, match=r"absent is not installed.*\[hil\]"):
        require("absent", "hil")
    with pytest.raises(BrokenImportError, match="No module named 'absent'"):
        require("absent")


def test_a_quoted_value_is_escaped_and_short():
    assert brief("a\x1b[2J") == r"'a\x1b[2J'"
    assert brief("x" * 58) == repr("x" * 58)
    assert brief("x" * 59) == "'" + "x" * 56 + "..."


def test_an_unknown_key_gets_the_nearest_or_all():
    with pytest.raises(InputError, match="did you mean 'seed'"):
        check_keys(["SEEDS"], ["seed", "users"], "it")
    with pytest.raises(InputError, match="choose from seed, users"):
        check_keys(["seed", 3], ["seed", "users"], "it")
