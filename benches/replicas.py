"""What a second worker, or a second replica, costs: CPU for each request, and statements to Postgres."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any

from peers import READ
from rig import OTHER_CORE, PROXY_CORE, Load, Rig, Target, link, table, user


def statements(proxies: list[Any]) -> float:
    return float(sum(proxy.metric("database_statements_total") for proxy in proxies))


def run(rig: Rig, rounds: int, seconds: int) -> None:
    """With two cores the second worker has to share the load's, so rates say little here."""
    database = rig.postgres.new_database()
    first, second = (rig.proxy(database=database) for _ in range(2))
    wide = rig.proxy("--workers", "2", database=database, pin=lambda: os.sched_setaffinity(0, {PROXY_CORE, OTHER_CORE}))
    load = Load(READ, user("bob") | link(first, user("alice")))

    def measure(proxies: list[Any]) -> tuple[float, float]:
        before = statements(proxies)
        with ThreadPoolExecutor() as pool:
            results = list(pool.map(lambda it: rig.measure(Target.of(it), load, seconds, 32 // len(proxies)), proxies))
        return median(result.cpu_us for result in results), (statements(proxies) - before) / seconds

    cases = {"one worker": [first], "two workers": [wide], "two replicas": [first, second]}
    results = [[measure(proxies) for proxies in cases.values()] for _ in range(rounds)]
    rows = [
        [name, *(f"{median(it[at][column] for it in results):.1f}" for column in (0, 1))]
        for at, name in enumerate(cases)
    ]
    time.sleep(3)
    before = statements([first])
    time.sleep(30)
    rows.append(["one idle replica", "", f"{(statements([first]) - before) / 30:.1f}"])
    table(["", "CPU µs/request", "statements/s"], rows)
