import pytest

from edgebasin.networks.read_options import ReadOptions
from edgebasin.scenario.network_sources import from_file
from edgebasin.scenario.schema import READ_FIELDS


@pytest.fixture
def read(tmp_path):
    """The file has no suffix, so only its content can tell its format."""

    def read(content, name="network", **options):
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / name).write_bytes(data)
        parsed = {key: READ_FIELDS[key].type.parse(value) for key, value in options.items()}
        return from_file(name, tmp_path, ReadOptions(**parsed))

    return read
