"""How much longer a visitor waits for a kagent session of 2,000 events than its owner would without the proxy."""

import json
import uuid
from statistics import median

from peers import nginx
from rig import Load, Rig, Target, link, table, user
from support.kagent import Kagent

EVENTS = 2000
WORDS = 'The "checkout" pods wait on the database, as the pool is exhausted by a query that came with the release. '


def event(number: int) -> str:
    """As kagent's agents store one: JSON in a string."""
    text = WORDS * 6 + "\n\n" + WORDS * 6
    content = {"role": "model" if number % 2 else "user", "parts": [{"text": text}]}
    ids = {"id": str(uuid.uuid4()), "invocation_id": f"e-{uuid.uuid4()}"}
    return json.dumps(ids | {"author": "agent", "content": content, "actions": {"state_delta": {}}})


def run(rig: Rig, rounds: int, seconds: int) -> None:
    kagent = rig.enter_context(Kagent())
    kagent.create("alice", "s", "ns/agent")
    for number in range(EVENTS):
        kagent.add_event("alice", "s", event(number))
    proxy = rig.proxy(backend=kagent.server_port)
    visitor, path = user("bob") | link(proxy, user("alice")), "/api/sessions/s"
    size = len(proxy.http.get(path, headers=visitor).raise_for_status().content)
    cases = {
        "directly": (Target(kagent.server_port, proxy.process.pid), Load(path, user("alice"))),
        "nginx": (
            nginx(rig, kagent.server_port, "proxy_buffering off; proxy_buffer_size 64k; proxy_buffers 4 64k;"),
            Load(path, user("alice")),
        ),
        "visitor": (Target.of(proxy), Load(path, visitor)),
    }
    results = [[rig.measure(*case, seconds, 1) for case in cases.values()] for _ in range(rounds)]

    def row(at: int) -> list[str]:
        columns = zip(
            *((it[at].p50_ms, it[at].cpu_us / 1000, it[at].p50_ms / it[0].p50_ms) for it in results), strict=True
        )
        return [f"{median(column):.2f}" for column in columns]

    heads = [f"{size / 1e6:.1f} MB", "p50 ms", "the proxy's CPU, ms", "against directly"]
    table(heads, ([name, *row(at)] for at, name in enumerate(cases)))
