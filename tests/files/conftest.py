import pytest

from wrbft.files import FileOptions, read_records, read_sites


@pytest.fixture
def write(tmp_path):
    """Save text or bytes as a file, whose name gives no hint of its format."""

    def save(content):
        path = tmp_path / "data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(write):
    """The records of a text as JSON objects, and all that was said about it as one text."""

    def records(content, **options):
        reading = read_records(write(content), FileOptions(**options))
        found = [record.to_json() for record in reading]
        return found, "\n".join(reading.notices + reading.omissions())

    return records


@pytest.fixture
def places(write):
    """The sites of a text, and all that was said about it as one text."""

    def sites(content, **options):
        reading = read_sites(write(content), FileOptions(**options))
        return list(reading), "\n".join(reading.notices + reading.omissions())

    return sites
