import pytest

from wrbft.storage.parts import runs


@pytest.fixture
def path(tmp_path):
    return tmp_path / "store.sqlite"


@pytest.fixture
def small_runs(monkeypatch):
    """An index that reaches its third level within a few thousand entries."""
    monkeypatch.setattr(runs, "RUN_ENTRIES", 24)
    monkeypatch.setattr(runs, "BUCKET_BITS", 1)
    monkeypatch.setattr(runs, "FILTER_PART_BYTES", 128)
