"""`cac serve`: run the controller."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _flag(help: str, default: str = "", metavar: str | None = None) -> Any:
    return typer.Option(help=help, show_default=default or False, metavar=metavar)


def serve(
    listen: Annotated[
        str | None, _flag("Where gRPC listens.", "127.0.0.1:50051", "HOST:PORT")
    ] = None,
    metrics_listen: Annotated[
        str | None, _flag("Where /metrics is served.", "127.0.0.1:9464", "HOST:PORT")
    ] = None,
    health_listen: Annotated[
        str | None,
        _flag("Also serve health checks here, without TLS, for probes.", metavar="HOST:PORT"),
    ] = None,
    database: Annotated[
        str | None, _flag("A SQLite file, or a postgresql:// URL.", "cac.db", "PATH_OR_URL")
    ] = None,
    horizon: Annotated[str | None, _flag("How far ahead a call may start.", "7305d")] = None,
    retention: Annotated[
        str | None, _flag("How long events and request ids are kept.", "7d")
    ] = None,
    keep_ended: Annotated[
        str | None, _flag("Purge calls and batches this long after they end.", "never")
    ] = None,
    max_clock_jump: Annotated[
        str | None,
        _flag("A longer jump of the clock waits for `cac clock confirm`; 0 for no limit.", "180d"),
    ] = None,
    recovery: Annotated[
        bool | None,
        typer.Option(
            "--recovery/--no-recovery",
            help="Whether a new network gives displaced calls their room back.",
            show_default="recovery",
        ),
    ] = None,
    max_pending: Annotated[int | None, _flag("Pending calls in one network.", "2000000")] = None,
    max_pending_per_tenant: Annotated[
        int | None, _flag("Pending calls of one tenant there.", "1000000")
    ] = None,
    max_standing: Annotated[
        int | None, _flag("Calls that are pending or reserved in one network.", "10000000")
    ] = None,
    max_standing_per_tenant: Annotated[
        int | None, _flag("Such calls of one tenant there.", "3000000")
    ] = None,
    max_alternatives: Annotated[
        int | None, _flag("Alternatives of such calls in one network.", "30000000")
    ] = None,
    max_alternatives_per_tenant: Annotated[
        int | None, _flag("Such alternatives of one tenant there.", "5000000")
    ] = None,
    max_rate: Annotated[
        float | None, _flag("Requests a second from one broker or viewer.", "1000")
    ] = None,
    max_watchers: Annotated[int | None, _flag("Open watches of one caller.", "256")] = None,
    metrics_resources: Annotated[
        int | None, _flag("How many of a network's fullest resources get series.", "500")
    ] = None,
    tls_cert: Annotated[Path | None, _flag("The server's certificate chain, in PEM.")] = None,
    tls_key: Annotated[Path | None, _flag("Its private key.")] = None,
    tls_client_ca: Annotated[
        Path | None, _flag("Require client certificates signed by this authority.")
    ] = None,
    access_file: Annotated[
        Path | None, _flag("The callers and their roles; see `cac access`.")
    ] = None,
    insecure: Annotated[
        bool,
        typer.Option("--insecure", help="Listen beyond loopback without TLS and authentication."),
    ] = False,
    log_level: Annotated[str | None, _flag("debug, info, warning or error.", "info")] = None,
) -> None:
    """Run the controller. Each option is also read from a variable: --listen from CAC_LISTEN."""
    flags = locals() | {"insecure": insecure or None}

    from cac_controller.logs import configure_logs
    from cac_controller.server import serve as server
    from cac_controller.server.settings import ServerSettings

    settings = ServerSettings.from_flags(**flags)
    configure_logs(settings.log_level)
    server.serve(settings)
