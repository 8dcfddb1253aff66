"""An open page changes nothing, on a real agent whose subscribers write."""

import contextlib
import json
from concurrent.futures import ThreadPoolExecutor

from support.conversations import start
from support.pages import live
from support.processes import ROOT, Server
from support.site import Site

SESSIONS, TURNS = 8, 5


def without_ids(value):
    if isinstance(value, dict):
        return {key: without_ids(member) for key, member in value.items() if not key.endswith(("id", "Id", "stamp"))}
    return [without_ids(item) for item in value] if isinstance(value, list) else value


def test_forty_watched_turns_are_stored_exactly_as_forty_unwatched_ones(postgres):
    def converse(watched):
        alice = site.user("alice")
        chat = start(alice)
        with contextlib.ExitStack() as stack:
            # One page on the replica that the stream passes through, and one on the other.
            viewers = [site.user("bob").via(proxy).holding(alice.share(chat)) for proxy in replicas if watched]
            pages = [stack.enter_context(live(viewer)) for viewer in viewers]
            for turn in range(TURNS):
                with alice.stream("stream", alice.message(f"turn {turn}", contextId=chat.id)) as events:
                    list(events)
            for events in pages:
                changes = (change for event in events for change in event.get("changed", []))
                assert any(change["state"] == "working" and "word" in json.dumps(change) for change in changes)
        return without_ids(alice.data(f"{chat.path}/tasks"))

    command = [ROOT / ".venv/adk/bin/python", "-P", ROOT / "tests/frameworks/sdk03_agent.py"]
    with Server(command) as agent, Site("a2a", agent.url, postgres.new_database()) as site:
        replicas = [site.proxy, site.second]
        with ThreadPoolExecutor(SESSIONS) as pool:
            unwatched, watched = (list(pool.map(converse, [flag] * SESSIONS)) for flag in (False, True))
    assert [task["status"]["state"] for tasks in unwatched for task in tasks] == ["completed"] * 40
    assert watched == unwatched
