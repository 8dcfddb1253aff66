"""The real processes under test: Postgres, the proxy and agents."""

import contextlib
import glob
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import httpx

ROOT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("SHARE_PROXY_BINARY", str(ROOT / "target/debug/share-proxy"))


def eventually(condition, seconds=15):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still not true after {seconds} s"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def run(*arguments, env=None, binary=BINARY):
    """Runs a subcommand to its end. Returns its status, and all that it printed."""
    done = subprocess.run([binary, *map(str, arguments)], capture_output=True, text=True, timeout=30, env=env or {})
    assert "panicked" not in done.stderr
    return done.returncode, done.stdout + done.stderr


class Process:
    def __init__(self, command, env=None, **options):
        self.output = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the process
        env = {name: value for name, value in os.environ.items() if not name.startswith("SHARE_PROXY_")} | (env or {})
        self.process = subprocess.Popen(command, stdout=self.output, stderr=self.output, env=env, **options)

    def log(self):
        return os.pread(self.output.fileno(), 1 << 28, 0).decode(errors="replace")

    def wait_until(self, condition, seconds=90):
        def ready():
            assert self.process.poll() is None, self.log()
            return condition()

        return eventually(ready, seconds)

    @contextlib.contextmanager
    def paused(self):
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class Server(Process):
    """A program that takes --port."""

    def __init__(self, command, port=None, **options):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        super().__init__([*map(str, command), "--port", str(self.port)], **options)
        self.wait_until(lambda: listens(self.port))


class Postgres:
    def __init__(self, standby_of=None):
        initdb = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"))
        self.bin = Path(initdb).resolve().parent
        self.directory = tempfile.mkdtemp(prefix="share-proxy-test-")
        self.port = free_port()
        self.options = {"cwd": "/"}
        if os.geteuid() == 0:
            shutil.chown(self.directory, "postgres")
            self.options["user"] = "postgres"
        command = [self.bin / "initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale"]
        if standby_of:
            command = [self.bin / "pg_basebackup", "-d", standby_of.url(), "-R", "-c", "fast"]
        subprocess.run([*command, "-N", "-D", self.directory], check=True, capture_output=True, **self.options)
        self.start()

    def start(self, *settings):
        command = [self.bin / "postgres", "-D", self.directory, "-p", str(self.port), "-h", "127.0.0.1", "-k", ""]
        self.server = Process([*command, "-F", "-N", "300", *settings], **self.options)
        ready = [self.bin / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        self.server.wait_until(lambda: subprocess.run(ready).returncode == 0)

    def stop(self):
        self.server.stop(signal.SIGQUIT)

    @contextlib.contextmanager
    def frozen(self):
        """Stops the server and its children, so that connections stay open and silent."""
        parent = self.server.process.pid
        os.kill(parent, signal.SIGSTOP)
        everyone = [parent, *map(int, Path(f"/proc/{parent}/task/{parent}/children").read_text().split())]

        def tell(how):
            for pid in everyone:
                # A child may have been on its way out.
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, how)

        try:
            tell(signal.SIGSTOP)
            yield
        finally:
            tell(signal.SIGCONT)

    def url(self, database="postgres"):
        return f"postgres://postgres@127.0.0.1:{self.port}/{database}"

    def sql(self, statement, url=None):
        command = [self.bin / "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", url or self.url(), "-c", statement]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()

    def set(self, setting, value):
        self.sql(f"ALTER SYSTEM SET {setting} = '{value}'")
        self.sql("SELECT pg_reload_conf()")
        eventually(lambda: self.sql(f"SHOW {setting}") == value)

    @contextlib.contextmanager
    def transaction(self, statement, url):
        """Runs the statement, and commits it at the end."""
        command = [self.bin / "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", url]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as session:
            print(f"BEGIN; {statement}; SELECT 'done';", file=session.stdin, flush=True)
            assert "done\n" in session.stdout
            yield
            session.communicate("COMMIT;")

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        self.sql(f"CREATE DATABASE {name}")
        return self.url(name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.directory)


class PgBouncer(Process):
    """In transaction mode."""

    def __init__(self, postgres, size=20, more="auth_type = any"):
        self.port, self.size, self.more = free_port(), size, more
        self.settings = Path(postgres.directory, f"pgbouncer-{self.port}.ini")
        self.write_settings(postgres)
        super().__init__(["pgbouncer", self.settings], **postgres.options)
        self.wait_until(lambda: listens(self.port))

    def write_settings(self, postgres):
        self.settings.write_text(
            f"[databases]\n* = host=127.0.0.1 port={postgres.port} user=postgres\n[pgbouncer]\n{self.more}\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\npool_mode = transaction\n"
            f"default_pool_size = {self.size}\nserver_reset_query_always = 1\n"
        )

    def point_at(self, postgres):
        self.write_settings(postgres)
        self.process.send_signal(signal.SIGHUP)

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


def at_port(url, port):
    return re.sub(r":\d+/", f":{port}/", url)


class Proxy(Process):
    def __init__(self, *flags, port=0, grace="2s", binary=BINARY, **options):
        ports = ["--listen", f"127.0.0.1:{port}", "--admin-listen", "127.0.0.1:0"]
        super().__init__([binary, "serve", *ports, "--shutdown-grace", grace, *map(str, flags)], **options)
        started = self.wait_until(lambda: self.events("listening"))[0]
        self.url, self.admin_url = f"http://{started['listen']}", f"http://{started['admin_listen']}"
        self.guest_url = started.get("guest_listen") and f"http://{started['guest_listen']}"
        self.port = int(self.url.rpartition(":")[2])
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=30, verify=False)

    def events(self, message):
        lines = [line for line in self.log().splitlines() if line.startswith("{") and line.endswith("}")]
        return [event for event in map(json.loads, lines) if event["message"] == message]

    def probe(self, path):
        return self.http.get(self.admin_url + path)

    def metric(self, series):
        lines = self.probe("/metrics").text.splitlines()
        return next((float(line.split()[-1]) for line in lines if line.startswith(f"share_proxy_{series} ")), 0)

    def __exit__(self, *_):
        self.http.close()
        self.stop()
        assert "panicked" not in self.log(), self.log()


def web_agent(*flags):
    return Server([sys.executable, "-P", ROOT / "tests/support/web_agent.py", *flags], cwd=ROOT)
