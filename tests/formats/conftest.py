import json

import pytest

from cac_controller.formats.files import read_calls, read_network
from cac_controller.formats.reading import Reading


class Files:
    """Writes a file and reads it. `notes` are those of the last reading, as one text."""

    def __init__(self, folder):
        self._folder, self.notes = folder, ""

    def _read(self, read, content, name, options):
        if not isinstance(content, str | bytes):
            content = json.dumps(content)
        path = self._folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        result = read(path, reading := Reading(**options))
        self.notes = "\n".join(reading.notes)
        return result

    def network(self, content, name="network", **options):
        return self._read(read_network, content, name, options)

    def links(self, content, *fields, **options):
        links = self.network(content, **options).links
        return [tuple(getattr(link, field) for field in fields) for link in links]

    def calls(self, content, name="calls", **options):
        return self._read(lambda *given: read_calls(*given, list), content, name, options)


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)
