from dfrc.net import keys


def test_a_folder_allows_only_its_visible_public_keys(tmp_path):
    public, _ = keys.create(tmp_path / "allowed")
    keys.create(tmp_path / ".hidden")
    keys.create(tmp_path / "revoked")[0].unlink()
    keys.create(tmp_path / "inner" / "nested")
    assert keys.read_allowed([tmp_path]) == {keys.read_public(public)}
