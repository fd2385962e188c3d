import hashlib
import os

from erpflow.core import source


def test_a_file_is_read_once_and_again_after_each_kind_of_change(tmp_path, monkeypatch):
    read, usual = [], source.file_digest
    monkeypatch.setattr(source, "file_digest", lambda path: read.append(path) or usual(path))
    package = tmp_path / "package"
    (package / "inner" / "__pycache__").mkdir(parents=True)
    (package / "inner" / "__pycache__" / "a.pyc").write_bytes(b"")
    file = package / "inner" / "a.py"

    def save(path, content, seconds=1000):
        path.write_bytes(content)
        os.utime(path, (seconds, seconds))

    def holds(content):
        return source.source_digests(package) == {"inner/a.py": hashlib.sha256(content).digest()}

    save(file, b"1")
    assert holds(b"1") and holds(b"1") and len(read) == 1
    save(file, b"22")
    assert holds(b"22")
    save(file, b"33", seconds=2000)
    assert holds(b"33")
    save(tmp_path / "other", b"44", seconds=2000)
    (tmp_path / "other").replace(file)
    assert holds(b"44")
    file.rename(package / "b.py")
    assert list(source.source_digests(package)) == ["b.py"]


def test_a_file_that_was_saved_a_moment_ago_is_read_every_time(tmp_path, monkeypatch):
    contents = iter([b"1", b"2"])
    monkeypatch.setattr(source, "file_digest", lambda path: next(contents))
    monkeypatch.setattr(source, "is_stamp_reliable", lambda path, read_at: False)
    (tmp_path / "a.py").touch()
    assert source.source_digests(tmp_path) != source.source_digests(tmp_path)
