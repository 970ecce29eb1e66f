import json

from tests.fixtures import make_ledger, scenario
from tests.support.service import Service


def test_todays_code_can_write_the_next_fixture(tmp_path):
    make_ledger.write(path := tmp_path / "ledger-next.sqlite")
    saved = json.loads(path.with_suffix(".json").read_text())
    assert saved["unrepaired"]["running"] == ["a-b"]
    service = Service(str(path))
    service.now = scenario.CLOCK
    with service:
        assert scenario.read(service) == saved["contents"]
