from typer.testing import CliRunner

from cac_controller.cli.main import app
from cac_controller.client import Client


def test_notes_about_a_file_are_printed_before_it_is_applied(tmp_path, monkeypatch, service):
    (path := tmp_path / "links.csv").write_text("a,b,capacity,colour\nx,y,1G,red\n")
    apply_network = Client.apply_network

    def announced(*arguments, **options):
        print("applying")
        return apply_network(*arguments, **options)

    monkeypatch.setattr(Client, "apply_network", announced)
    monkeypatch.setattr("cac_controller.cli.common.warn", print)
    line = ["network", "register", "n", str(path), "--server", service.address]
    printed = CliRunner().invoke(app, line, catch_exceptions=False).stdout.splitlines()
    assert printed[:2] == ["note: ignored the unknown field 'colour'", "applying"]
