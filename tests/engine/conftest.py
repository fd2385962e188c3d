import pytest

from erpflow.io.sources import FileOrigin


@pytest.fixture
def files_read(monkeypatch):
    """The names of the files whose samples are read, until the set is cleared."""
    names, reading = set(), FileOrigin.reading

    def recording(origin):
        names.add(origin.path.name)
        return reading(origin)

    monkeypatch.setattr(FileOrigin, "reading", recording)
    return names
