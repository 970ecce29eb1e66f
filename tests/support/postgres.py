"""A private PostgreSQL server on loopback, from Debian's package."""

import os
import shutil
import subprocess
import tempfile
import uuid
from pathlib import Path

import psycopg

from tests.support.service import free_port


class Postgres:
    """Without `fsync` it still survives its own crash, though not the machine's."""

    def __init__(self, *, fsync=True):
        self._fsync = fsync

    def __enter__(self):
        self._bin = max(Path("/usr/lib/postgresql").glob("*/bin"))
        self._folder, self._port = tempfile.mkdtemp(prefix="cac-postgres-"), free_port()
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "--username=cac", "--auth=trust", "--encoding=UTF8", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_):
        self.crash()
        shutil.rmtree(self._folder)

    def _run(self, program, *words):
        # subprocess's own `user` would fork, which is not safe beside gRPC.
        become = ["runuser", "-u", self._user, "--"] if self._user else []
        command = [*become, self._bin / program, "--pgdata", self._folder, *words]
        subprocess.run(command, cwd=self._folder, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        options = f"-p {self._port} -c listen_addresses=127.0.0.1 -k {self._folder}"
        options += f" -c fsync={self._fsync}"
        self._run("pg_ctl", "start", "--wait", "--log", f"{self._folder}/log", "--options", options)

    def crash(self):
        self._run("pg_ctl", "stop", "--mode", "immediate")

    def new_database(self):
        name, server = f"cac_{uuid.uuid4().hex}", f"postgresql://cac@127.0.0.1:{self._port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    @property
    def port(self):
        return self._port

    @property
    def socket_folder(self):
        return self._folder

    def execute(self, statement, database="postgres"):
        place = {"host": "127.0.0.1", "port": self._port, "user": "cac", "dbname": database}
        with psycopg.connect(**place, autocommit=True, client_encoding="UTF8") as connection:
            connection.execute(statement)

    def new_database_in(self, encoding):
        name = f"cac_{uuid.uuid4().hex}"
        self.execute(f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
        return f"postgresql://cac@127.0.0.1:{self._port}/{name}"

    def new_user(self, name, password):
        """Make a user who, unlike `cac`, has to give a password."""
        self.execute(f'CREATE ROLE "{name}" SUPERUSER LOGIN PASSWORD $word${password}$word$')
        rules = Path(self._folder, "pg_hba.conf")
        rules.write_text(f'host all "{name}" 127.0.0.1/32 scram-sha-256\n{rules.read_text()}')
        self._run("pg_ctl", "reload")

    def become_standby(self):
        self._run("pg_ctl", "stop", "--mode", "fast")
        Path(self._folder, "standby.signal").touch()
        self.start()

    def promote(self):
        self._run("pg_ctl", "promote", "--wait")
