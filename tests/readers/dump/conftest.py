import pytest

from mpitemp import _text
from mpitemp.readers.dump import scan


@pytest.fixture(params=range(3), ids=["baseline", "avx2", "avx512"])
def kernel(request):
    _text.use_kernel(request.param)
    yield
    _text.use_kernel(2)


@pytest.fixture
def small_ranges(monkeypatch):
    """Let workers share the indexing of even a tiny file."""
    monkeypatch.setattr(scan, "LEAST_RANGE_BYTES", 1)
