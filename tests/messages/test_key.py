import pickle

import pytest

from ssfast import Key


def test_a_key_file_is_private_and_never_replaced(tmp_path):
    key, path = Key.generate(), tmp_path / "key"
    key.save(path)
    assert path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(FileExistsError):
        Key.generate().save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert Key.load(path) == key == pickle.loads(pickle.dumps(key)) != Key.generate()
    assert path.read_text().split()[2][:16] not in repr(key)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_key_survives_an_editor(tmp_path, key, encoding):
    key.save(tmp_path / "key")
    text = "# mine\n\n " + (tmp_path / "key").read_text().upper().replace("\n", " \r\n")
    (tmp_path / "key").write_bytes(text.encode(encoding))
    assert Key.load(tmp_path / "key") == key


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0a0b", "0a0c", "damaged"),
        ("0a0b", "", "damaged"),
        ("v1", "v2", "damaged: it names a newer"),
        ("v1", "v3", "needs a newer"),
        ("ss", "", "not an"),
    ],
)
def test_a_changed_key_is_refused(tmp_path, key, old, new, cause):
    key.save(tmp_path / "key")
    (tmp_path / "key").write_text((tmp_path / "key").read_text().replace(old, new))
    with pytest.raises(ValueError, match=cause):
        Key.load(tmp_path / "key")


def test_a_robust_key_stays_robust_and_is_not_its_plain_twin(tmp_path, key):
    robust, path = Key(bytes(range(32)), robust=True), tmp_path / "key"
    robust.save(path)
    assert Key.load(path) == robust == pickle.loads(pickle.dumps(robust)) != key
    assert Key.load(path).robust and Key.generate(robust=True).robust and not key.robust
    with pytest.raises(ValueError, match="damaged"):
        Key.from_text(path.read_text().replace("v2", "v1"))
    with pytest.raises(ValueError, match="robust must be"):
        Key.generate(robust="no")
