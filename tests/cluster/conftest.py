import pytest
from cluster.jobs import Job

from mpitemp.loop import sizes


@pytest.fixture
def job(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "_BLOCK_BYTES", (1, 1 << 30))
    return Job(tmp_path)
