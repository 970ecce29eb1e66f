"""Starts os-ken with its link discovery and our application."""

import os
import signal
import socket
from typing import NoReturn

from os_ken import cfg
from os_ken.base.app_manager import AppManager

from cac_controller.model.errors import Unavailable
from cac_controller.openflow import app


def run(host: str, port: int, options: app.Options, tls: tuple[str, str, str] | None) -> NoReturn:
    """Serve switches until SIGTERM or Ctrl-C. `tls` is a certificate, its key, and the
    switches' CA."""
    try:
        socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        ).close()
    except OSError as error:
        raise Unavailable(f"cannot listen on {host}:{port}: {error.strerror}", "--listen") from None
    manager = AppManager.get_instance()
    manager.load_apps(["os_ken.controller.ofp_handler", "os_ken.topology.switches", app.__name__])
    flags = [
        f"--ofp-listen-host={host}",
        f"--ofp-{'ssl' if tls else 'tcp'}-listen-port={port}",
        "--observe-links",
    ]
    flags += [
        f"--{flag}={path}"
        for flag, path in zip(("ctl-cert", "ctl-privkey", "ca-certs"), tls or (), strict=False)
    ]
    cfg.CONF(flags, default_config_files=[])
    for number in (signal.SIGINT, signal.SIGTERM):  # os-ken's threads cannot be stopped
        signal.signal(number, lambda *_: os._exit(0))
    manager.instantiate_apps(cac=options, **manager.create_contexts())
    while True:
        signal.pause()
