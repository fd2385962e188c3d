import pytest

from erpflow.io.sources import FileOrigin


@pytest.fixture
def files_read(monkeypatch):
    """The names of the files whose samples are read, until the set is cleared."""
    names, read = set(), FileOrigin.read

    def recording(origin, start, stop):
        names.add(origin.path.name)
        return read(origin, start, stop)

    monkeypatch.setattr(FileOrigin, "read", recording)
    return names
