"""Records what a release stores, answers and takes, in a folder that the tests here then hold every later one to.

PYTHONPATH=tests .venv/test/bin/python -m releases.record BINARY COMMIT
"""

import argparse
import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from releases import recorded, scenario
from releases.recorded import Object
from support.kagent import Kagent
from support.processes import ROOT, Postgres, Server
from support.site import Site

CHART = "helm/share-proxy"
# Comments, and what only some versions of psql and Postgres take.
UNPORTABLE = re.compile(r"^(--.*|\\(un)?restrict .*|SET transaction_timeout .*|)\n", re.M)


def git(*arguments: str) -> str:
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def files(commit: str, *paths: str) -> dict[str, str]:
    names = git("ls-tree", "-r", "--name-only", commit, *paths).split()
    return {name: git("show", f"{commit}:{name}") for name in names}


def as_json(value: Any, depth: int, indent: str = "") -> str:
    """With one line for each value at `depth`."""
    if not depth or not value or not isinstance(value, dict | list):
        return json.dumps(value)
    if isinstance(value, list):
        ends, members = "[]", [("", item) for item in value]
    else:
        ends, members = "{}", [(f"{json.dumps(key)}: ", item) for key, item in value.items()]
    lines = ",\n".join(f"{indent} {key}{as_json(item, depth - 1, indent + ' ')}" for key, item in members)
    return f"{ends[0]}\n{lines}\n{indent}{ends[1]}"


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text.rstrip("\n") + "\n")


def record_data(postgres: Postgres, binary: str, folder: Path) -> list[Object]:
    """Returns the questions to ask about the data."""
    database, questions = postgres.new_database(), scenario.Questions()
    with (
        Kagent() as backend,
        Server([sys.executable, ROOT / "examples/agent.py", "--pause", "0"]) as agent,
        recorded.both_backends(backend, database, binary) as sites,
        Site("a2a", agent.url, database, *recorded.FLAGS, binary=binary) as rest_site,
    ):
        kagent = sites["kagent"]
        scenario.grants(kagent, questions)
        for site in sites.values():
            scenario.links(site, questions)
        scenario.pages(kagent, questions)
        scenario.visitors_turns(kagent, backend, questions)
        scenario.plain_sessions(sites["a2a"], rest_site, questions)
        write(folder / "kagent.sql", scenario.imports(kagent, postgres, binary, questions))
        scenario.unfinished_fork(kagent, backend, binary)
        write(folder / "backend.json", as_json(recorded.backend_state(backend), 2))
        write(folder / "openapi.json", as_json(kagent.nobody().get("/share/api/openapi.json").json(), 3))

    empty = [table for table, rows in recorded.rows(postgres, database).items() if not rows]
    assert not empty, f"scenario.py stores nothing in {empty}"
    command = [str(postgres.bin / "pg_dump"), "--schema", "share_proxy", "--no-owner", "--no-privileges", database]
    dump = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=os.environ | {"PGTZ": "UTC"})
    write(folder / "database.sql", UNPORTABLE.sub("", dump.stdout))
    # Lists come first, as visits change them.
    return sorted(questions.items, key=lambda question: question["subject"] != "lists")


def record_answers(postgres: Postgres, binary: str, folder: Path, questions: list[Object]) -> None:
    database = recorded.load_database(postgres, folder.name)
    links, unexpected = recorded.listed_links(database, binary), []
    with recorded.load_backend(folder.name) as backend, recorded.both_backends(backend, database, binary) as sites:
        for question in questions:
            answer = question["answer"] = recorded.ask(sites, question["request"])
            if answer.get("code", answer["status"]) != question.pop("expected"):
                unexpected.append(question)
            if not question.pop("whole"):
                answer.pop("body", None)
    assert not unexpected, f"scenario.py expects other answers to {as_json(unexpected, 1)}"
    write(folder / "answers.json", as_json({"links list": links, "requests": questions}, 2))


def record_interface(binary: str, folder: Path) -> None:
    write(folder / "flags.json", as_json(recorded.flags(binary), 2))
    migrations = {name: recorded.checksum(text) for name, text in files(folder.name, "sql").items()}
    write(folder / "migrations.json", as_json(migrations, 1))
    for name, text in files(
        folder.name, *(f"{CHART}/{n}" for n in ("ci", "values.yaml", "values.schema.json"))
    ).items():
        write(folder / "helm" / Path(name).relative_to(CHART), re.sub(r"^ *(#.*)?\n", "", text, flags=re.M))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=os.path.abspath, help="the release's binary")
    parser.add_argument("commit", help="the commit that it was built from")
    args = parser.parse_args()
    folder = recorded.FOLDER / git("rev-parse", "--short=7", f"{args.commit}^{{commit}}").strip()
    if folder.exists():
        parser.error(f"{folder} exists; remove it to record that release again")
    with Postgres() as postgres:
        record_answers(postgres, args.binary, folder, record_data(postgres, args.binary, folder))
    record_interface(args.binary, folder)


if __name__ == "__main__":
    main()
