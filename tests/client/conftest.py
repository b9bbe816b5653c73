import pytest


@pytest.fixture
def save(tmp_path):
    """Writes a table whose lines are separated by bars."""

    def save(text, name="table.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n") + "\n")
        return tmp_path / name

    return save
