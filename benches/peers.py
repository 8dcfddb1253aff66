"""Requests a second beside nginx, Envoy and bare pingora, in interleaved rounds."""

import json
import os
from dataclasses import astuple
from statistics import median

from rig import Load, Result, Rig, Target, link, spread, table, user
from support.logins import Issuer
from support.processes import free_port

READ = "/api/sessions/s/tasks"
MESSAGE = {"kind": "message", "messageId": "m", "contextId": "s", "role": "user", "parts": [{"text": "word " * 372}]}
CALL = json.dumps({"jsonrpc": "2.0", "id": 1, "method": "message/send", "params": {"message": MESSAGE}})
POST = f'wrk.method = "POST"; wrk.headers["Content-Type"] = "application/json"; wrk.body = [==[{CALL}]==]'
TARGETS = [
    ("visitor's read", "nginx auth_request", 1.0),
    ("visitor's read", "Envoy", 2.5),
    ("no token", "bare pingora", 0.95),
    ("visitor's message", "Envoy, message", 1.5),
    ("visitor's read, --auth jwt", "visitor's read", 0.85),
]


def nginx(rig: Rig, backend: int, settings: str = "") -> Target:
    relay = 'proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection "";'
    pool = f"upstream backend {{ server 127.0.0.1:{backend}; keepalive 128; keepalive_requests 1000000000; }}"
    return rig.nginx(f"location / {{ {settings} {relay} }} location = /allow {{ internal; {relay} }}", pool)


def envoy(rig: Rig, backend: int, http_2: bool = False) -> Target:
    def at(port: int) -> dict[str, object]:
        return {"address": {"socket_address": {"address": "127.0.0.1", "port_value": port}}}

    def extension(kind: str, **settings: object) -> dict[str, object]:
        return {"name": kind, "typed_config": {"@type": f"type.googleapis.com/envoy.extensions.{kind}", **settings}}

    port, route = free_port(), {"match": {"prefix": "/"}, "route": {"cluster": "backend"}}
    manager = extension(
        "filters.network.http_connection_manager.v3.HttpConnectionManager",
        stat_prefix="in",
        route_config={"virtual_hosts": [{"name": "all", "domains": ["*"], "routes": [route]}]},
        http_filters=[extension("filters.http.router.v3.Router")],
    )
    endpoints = {"cluster_name": "backend", "endpoints": [{"lb_endpoints": [{"endpoint": at(backend)}]}]}
    cluster: dict[str, object] = {"name": "backend", "load_assignment": endpoints}
    if http_2:
        kind = "upstreams.http.v3.HttpProtocolOptions"
        options = extension(kind, explicit_http_config={"http2_protocol_options": {}})["typed_config"]
        cluster["typed_extension_protocol_options"] = {f"envoy.extensions.{kind}": options}
    resources = {
        "listeners": [at(port) | {"filter_chains": [{"filters": [manager]}]}],
        "clusters": [cluster],
    }
    settings = json.dumps({"static_resources": resources})
    return rig.serve(["envoy", "--concurrency", "1", "--disable-hot-restart", "--config-yaml", settings], port)


def bare_pingora(rig: Rig) -> Target:
    port = free_port()
    return rig.serve([os.environ["BARE_PINGORA"], f"127.0.0.1:{port}", f"127.0.0.1:{rig.backend}"], port)


def run(rig: Rig, rounds: int, seconds: int) -> None:
    database, issuer = rig.postgres.new_database(), rig.enter_context(Issuer("bench"))
    proxy = rig.proxy(database=database)
    verifying = rig.proxy("--auth", "jwt", "--jwt-issuer", issuer.url, "--jwt-audience", "bench", database=database)
    token, ours, theirs = link(proxy, user("alice")), Target.of(proxy), envoy(rig, rig.backend)
    read, message = Load(READ, user("bob") | token), Load("/api/a2a/ns/agent/", user("bob") | token, POST)
    cases = {
        "visitor's read": (ours, read),
        "nginx": (nginx(rig, rig.backend), read),
        "nginx auth_request": (nginx(rig, rig.backend, "auth_request /allow;"), read),
        "Envoy": (theirs, read),
        "no token": (ours, Load(READ, user("alice"))),
        "bare pingora": (bare_pingora(rig), Load(READ, user("alice"))),
        "visitor's message": (ours, message),
        "Envoy, message": (theirs, message),
        "visitor's read, --auth jwt": (Target.of(verifying), Load(READ, issuer.login("bob", exp=2**32) | token)),
        "visitor's read, cache off": (Target.of(rig.proxy("--cached-links", "0", database=database)), read),
    }
    for target, load in cases.values():
        rig.measure(target, load, 1)
    results: dict[str, list[Result]] = {name: [] for name in cases}
    for _ in range(rounds):
        for name, (target, load) in cases.items():
            results[name].append(rig.measure(target, load, seconds))

    def medians(name: str) -> list[str]:
        columns = zip(*(astuple(result)[:5] for result in results[name]), strict=True)
        return [f"{median(column):,.{digits}f}" for column, digits in zip(columns, [0, 1, 2, 2, 1], strict=True)]

    def ratio(name: str, peer: str, wanted: float) -> list[str]:
        ratios = [a.rate / b.rate for a, b in zip(results[name], results[peer], strict=True)]
        return [name, peer, spread(ratios), f"{wanted}", "met" if median(ratios) >= wanted else "**missed**"]

    table(["", "requests/s", "CPU µs/request", "p50 ms", "p99 ms", "RSS MiB"], ([it, *medians(it)] for it in cases))
    table(["ours", "against", "ratio (range of rounds)", "target", ""], (ratio(*target) for target in TARGETS))


def soak(rig: Rig, minutes: int) -> None:
    proxy = rig.proxy()
    visitor = user("bob") | link(proxy, user("alice"))
    loads = [Load(READ, visitor), Load("/api/a2a/ns/agent/", visitor, POST), Load(READ, user("alice"))]
    sizes = [max(rig.measure(Target.of(proxy), load, 20).rss_mib for load in loads) for _ in range(minutes)]
    print("RSS in MiB, minute by minute:", " ".join(f"{size:.1f}" for size in sizes))
