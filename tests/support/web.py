"""`cac web` in a process of its own, and plain HTTP to it."""

import json
import struct
import subprocess
from http.client import HTTPConnection
from typing import NamedTuple
from urllib.parse import urlencode

from cac_controller.model.callers import Role
from cac_controller.server.callers import grant
from tests.support.service import CAC, free_port

CALLERS = {"root": (Role.ADMIN, ""), "red": (Role.BROKER, "red"), "eye": (Role.VIEWER, "")}


def tokens_in(access_file):
    return {name: grant(access_file, name, *rest, "") for name, rest in CALLERS.items()}


class Answer(NamedTuple):
    status: int
    headers: dict
    text: str

    @property
    def json(self):
        return json.loads(self.text)


class Web:
    """It keeps its port over restarts."""

    def __init__(self, server, *flags, env=None, cac=CAC):
        self.address, self._env = f"127.0.0.1:{free_port()}", env
        self.command = [*cac, "web", "--server", server, "--listen", self.address, *flags]

    def __enter__(self):
        self.process = subprocess.Popen(
            self.command, stdout=subprocess.PIPE, text=True, env=self._env
        )
        self.url = self.process.stdout.readline().split()[-1].rstrip("/")
        return self

    def __exit__(self, *_):
        self.process.terminate()
        assert self.process.wait(20) == 0
        self.process.stdout.close()

    def open(self, method, path, body=None, **headers):
        connection = HTTPConnection(self.address, timeout=60)
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path, body, headers)
        return connection.getresponse()

    def ask(self, method, path, body=None, **headers):
        with self.open(method, path, body, **headers) as response:
            found = {name.lower(): value for name, value in response.getheaders()}
            return Answer(response.status, found, response.read().decode())

    def post(self, path, fields, **headers):
        kind = "application/x-www-form-urlencoded"
        return self.ask("POST", path, urlencode(fields), Content_Type=kind, **headers)

    def sign_in(self, token):
        """Return the cookie."""
        return self.post("/sign-in", {"token": token}).headers["set-cookie"].partition(";")[0]

    def rpc(self, name, message, token=None, **headers):
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        path, kind = f"/cac_controller.v1.{name}", "application/json"
        return self.ask("POST", path, json.dumps(message), Content_Type=kind, **headers)

    def stream(self, name, message, token=None):
        """Yield the flags and the JSON of each envelope."""
        body = json.dumps(message).encode()
        headers = {"Content_Type": "application/connect+json"}
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        enveloped = struct.pack(">BI", 0, len(body)) + body
        with self.open("POST", f"/cac_controller.v1.{name}", enveloped, **headers) as response:
            while head := response.read(5):
                flags, size = struct.unpack(">BI", head)
                yield flags, json.loads(response.read(size))
