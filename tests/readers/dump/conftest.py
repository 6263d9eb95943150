import pytest

from mpitemp import _text
from mpitemp.readers.dump import scan


@pytest.fixture(params=["best", "baseline"])
def kernel(request):
    _text.use_kernel(request.param == "baseline")
    yield
    _text.use_kernel(False)


@pytest.fixture
def small_ranges(monkeypatch):
    """Let workers share the indexing of even a tiny file."""
    monkeypatch.setattr(scan, "LEAST_RANGE_BYTES", 1)
