"""A million links, ten thousand of them in use, and ten revocations a second."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median
from typing import Any

from rig import BORN, Load, Rig, Target, link, spread, table, user

IN_USE = 10_000
LISTS = {"/api/sessions/agent/ns/agent": "carol", "/api/shares/received": "carol", "/api/shares": "alice"}
FILL = f"""
    INSERT INTO share_proxy.session_share (token, session_id, user_id, agent, session_created_at)
    SELECT lpad(to_hex(n), 48, '0'), 's' || n, 'owner' || n % 100000, 'ns/agent', '{BORN}'
    FROM generate_series(1, 1000000) n;
    ANALYZE"""
VISIT = """
local count = 0
function request()
  count = count + 1
  local n = PICK
  return wrk.format("GET", "/api/sessions/s" .. n .. "/tasks",
    {["X-User-Id"] = "visitor" .. n, ["X-Share-Token"] = string.format("%048x", n)})
end"""
AT_RANDOM, IN_TURN = (VISIT.replace("PICK", pick) for pick in (f"math.random({IN_USE})", f"count % {IN_USE} + 1"))


def list_times(proxy: Any) -> list[str]:
    def once(path: str, name: str) -> float:
        return float(proxy.http.get(path, headers=user(name)).raise_for_status().elapsed.total_seconds())

    return [f"{median(once(*case) for _ in range(50)) * 1000:.1f}" for case in LISTS.items()]


def keep_revoking(proxy: Any, stop: threading.Event) -> None:
    def revoke(n: int) -> None:
        proxy.http.delete(f"/api/sessions/s{n}/shares/{n:048x}", headers=user(f"owner{n % 100000}")).raise_for_status()

    with ThreadPoolExecutor(8) as pool:
        numbers = itertools.takewhile(lambda _: not stop.wait(0.1), itertools.count(IN_USE + 1))
        list(pool.map(revoke, numbers))


def rows_written(rig: Rig, database: str) -> int:
    return int(rig.postgres.sql("SELECT sum(n_tup_ins + n_tup_upd + n_tup_del) FROM pg_stat_user_tables", database))


def run(rig: Rig, rounds: int, seconds: int) -> None:
    database = rig.postgres.new_database()
    proxy = rig.proxy(database=database)
    for number in range(10):
        token = link(proxy, user("alice"), f"a{number}")
        proxy.http.get(f"/api/sessions/a{number}/tasks", headers=user("carol") | token).raise_for_status()
    small = list_times(proxy)
    rig.postgres.sql(FILL, database)
    rig.postgres.sql("CHECKPOINT")
    table(["ms", *LISTS], [["10 links", *small], ["1,000,000 links", *list_times(proxy)]])

    target, one, many = Target.of(proxy), Load("/api/sessions/a9/tasks", user("bob") | token), Load("/", lua=AT_RANDOM)
    # First visits are written one by one.
    if rig.measure(target, Load("/", lua=IN_TURN), 45).requests < IN_USE:
        raise SystemExit("not every link was visited in 45 s")
    series = [f'cache_lookups_total{{cache="links",result="{result}"}}' for result in ("hit", "miss")]

    def counts() -> list[float]:
        return [*map(proxy.metric, (*series, "database_statements_total")), time.monotonic()]

    # One link is measured between the rounds, as the machine's speed drifts.
    stop, rows, alone, spent = threading.Event(), [], [], []
    began, written = time.monotonic(), rows_written(rig, database)
    with ThreadPoolExecutor() as pool:
        revoking = pool.submit(keep_revoking, proxy, stop)
        try:
            for _ in range(rounds):
                before = counts()
                rows.append(rig.measure(target, many, seconds))
                spent.append([now - was for now, was in zip(counts(), before, strict=True)])
                alone.append(rig.measure(target, one, seconds).rate)
        finally:
            stop.set()
        revoking.result()
    rows_a_second = (rows_written(rig, database) - written) / (time.monotonic() - began)
    hits, misses, statements, took = map(sum, zip(*spent, strict=True))
    rate, cpu, rss = median(row.rate for row in rows), median(row.cpu_us for row in rows), rows[-1].rss_mib
    print(f"{IN_USE:,} links: {rate:,.0f} requests/s, {cpu:.0f} µs each, {rss:.0f} MiB")
    # A request looks its link up twice, and only the first can miss.
    print(f"Requests that found their link in the cache: {1 - 2 * misses / (hits + misses):.2%}")
    print(f"Postgres: {statements / took:.0f} statements and {rows_a_second:.0f} changed rows a second")
    ratios = [row.rate / rate_alone for row, rate_alone in zip(rows, alone, strict=True)]
    print(f"One link: {median(alone):,.0f} requests/s. Ratio: {spread(ratios)}")
