import pytest

from mpitemp import spelling


@pytest.fixture(autouse=True)
def messages_name_flags(monkeypatch):
    """One assertion on a message then serves the library and the command. See api/test_keywords.py for Python's."""
    monkeypatch.setattr(spelling, "on_command_line", True)
