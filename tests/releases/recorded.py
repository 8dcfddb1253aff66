"""The recorded releases, and the ways of asking a binary that recording and testing share."""

import contextlib
import hashlib
import json
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from support.kagent import Kagent
from support.processes import BINARY, Postgres, run
from support.site import AGENT, Site, refusal

Object = dict[str, Any]

FOLDER = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in FOLDER.glob("*/database.sql"))

# Long enough that no audit row, ended link or limit runs out.
FLAGS = ["--allow-guests", "--audit-retention", "99y", "--share-tools", AGENT, "--sweep-interval", "100ms"]
FLAGS += ["--link-rate", "600/99y", "--fork-rate", "60/99y", "--guest-rate", "100/99y", "--passcode-rate", "2/99y"]
# The deadlines that no flag sets are moved as if the release had been recorded just now.
AGE = "(now() - (SELECT max(applied_at) FROM share_proxy.migration))"
MOVE_DEADLINES = f"""
UPDATE share_proxy.visitor_turn SET sure_until = sure_until + {AGE};
UPDATE share_proxy.unfinished_fork SET remove_at = remove_at + {AGE};
UPDATE share_proxy.rate_window SET ends_at = ends_at + {AGE} + interval '1 hour';
"""


def read(release: str, name: str) -> Any:
    return json.loads((FOLDER / release / name).read_text())


def checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def load_database(postgres: Postgres, release: str) -> str:
    database: str = postgres.new_database()
    command = [str(postgres.bin / "psql"), "-Xq1", "-v", "ON_ERROR_STOP=1", database]
    subprocess.run([*command, "-f", FOLDER / release / "database.sql"], check=True, stdout=subprocess.DEVNULL)
    postgres.sql(MOVE_DEADLINES, database)
    return database


def rows(postgres: Postgres, database: str) -> dict[str, list[Object]]:
    """By table."""
    tables = postgres.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'share_proxy'", database).split()
    each = [f"SELECT '{table}', coalesce(jsonb_agg(r), '[]') FROM share_proxy.{table} r" for table in tables]
    query = f"SELECT jsonb_object_agg(name, found) FROM ({' UNION ALL '.join(each)}) tables (name, found)"
    return dict(json.loads(postgres.sql(query, database)))


def backend_state(backend: Kagent) -> Object:
    return {
        "sessions": list(backend.sessions.values()),
        "events": [event for events in backend.events.values() for event in events],
        "tasks": list(backend.tasks.values()),
        "agents": backend.manifests,
    }


def load_backend(release: str) -> Kagent:
    state, backend = read(release, "backend.json"), Kagent()
    backend.sessions = {(session["id"], session["user_id"]): session for session in state["sessions"]}
    backend.tasks, backend.manifests = {task["id"]: task for task in state["tasks"]}, state["agents"]
    for event in state["events"]:
        backend.events.setdefault((event["session_id"], event["user_id"]), []).append(event)
    return backend


@contextlib.contextmanager
def both_backends(backend: Kagent, database: str, binary: str = BINARY) -> Iterator[dict[str, Site]]:
    """Two proxies on one database. The stand-in plays the plain agent too, as its memory can be restored."""
    with (
        Site("kagent", backend.url, database, *FLAGS, "--agent-access", "enforce", binary=binary) as kagent,
        Site("a2a", backend.url, database, *FLAGS, binary=binary) as a2a,
    ):
        a2a.rpc_path = kagent.rpc_path
        yield {"kagent": kagent, "a2a": a2a}


def ask(sites: dict[str, Site], request: Object) -> Object:
    """The status, and a refusal's code or a success's data. Sentences for people are no part of the promise."""
    site = sites[request["backend"]]
    site.tap.clear()
    answer = site.proxy.http.request(
        request["method"], request["path"], headers=request["headers"], json=request["body"]
    )
    if not answer.is_success:
        return {"status": answer.status_code, "code": refusal(answer)[1], "forwarded": len(site.tap.forwarded())}
    body = answer.json() if "json" in answer.headers["Content-Type"] else {"lines": answer.text.splitlines()}
    return {"status": answer.status_code, "body": {key: value for key, value in body.items() if key != "message"}}


def listed_links(database: str, binary: str = BINARY) -> list[Object]:
    status, output = run("links", "list", "--database-url", database, binary=binary)
    assert status == 0, output
    return [json.loads(line) for line in output.splitlines()]


def import_links(postgres: Postgres, database: str, tables: str, binary: str = BINARY) -> None:
    """`tables` is the SQL that makes kagent's database."""
    theirs = postgres.new_database()
    postgres.sql(tables, theirs)
    status, output = run("import", "kagent", "--database-url", database, "--kagent-database-url", theirs, binary=binary)
    assert status == 0, output


def flags(binary: str = BINARY, command: tuple[str, ...] = ()) -> dict[str, Object]:
    """The flags of every subcommand, as its help gives them."""
    status, text = run(*command, "--help", binary=binary)
    assert status == 0, text
    if listing := re.search(r"^Commands:\n(.*?)\n\n", text, re.M | re.S):
        names = [name for name in re.findall(r"^  (\S+)", listing[1], re.M) if name != "help"]
        return {key: found for name in names for key, found in flags(binary, (*command, name)).items()}
    [usage], found = re.findall(r"^Usage: .*", text, re.M), {}
    for name, value, entry in re.findall(r"^  (?:-\w,|   ) (--[\w-]+)(?: <(\S+)>)?(.*(?:\n(?: {7}.*)?$)*)", text, re.M):
        words = " ".join(entry.split())
        # A default before the variable is a description, not a value.
        tail = re.search(r"\[env: (\w+)=?\](?: \[default: (.*?)\])?", words)
        facts = {
            "value": value,
            "variable": tail and tail[1],
            "default": tail and tail[2],
            "choices": re.findall(r"^ +- ([\w-]+)(?::|$)", entry, re.M),
            "repeatable": "(repeatable)" in words,
            "required": name in usage.split(),
        }
        if name != "--help":
            found[name] = {key: fact for key, fact in facts.items() if fact}
    return {" ".join(command): found}
