"""Instructions for each request, outside the kernel. Unlike time, they hardly vary between runs."""

import re
import shlex
import subprocess

from peers import POST, READ
from rig import Load, Rig, Target, link, table, user
from support.processes import BINARY

SECONDS = 10


def run(rig: Rig) -> None:
    counts, wrapper = rig.directory / "callgrind", rig.directory / "under-callgrind"
    command = shlex.join(["valgrind", "--quiet", "--tool=callgrind", f"--callgrind-out-file={counts}", BINARY])
    wrapper.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    wrapper.chmod(0o755)
    proxy = rig.proxy(binary=str(wrapper))
    visitor = user("bob") | link(proxy, user("alice"))
    cases = {
        "visitor's read": Load(READ, visitor),
        "visitor's message": Load("/api/a2a/ns/agent/", visitor, POST),
        "no token": Load(READ, user("alice")),
    }

    def control(command: str) -> None:
        subprocess.run(["callgrind_control", command, str(proxy.process.pid)], check=True, capture_output=True)

    def count(dump: int, load: Load) -> str:
        rig.measure(Target.of(proxy), load, 2, 4)
        control("--zero")
        requests = rig.measure(Target.of(proxy), load, SECONDS).requests
        control("--dump")
        [total] = re.findall(r"^totals: (\d+)", counts.with_suffix(f".{dump}").read_text(), re.MULTILINE)
        return f"{round(int(total) / requests, -2):,.0f}"

    table(["", "instructions/request"], [[name, count(dump, cases[name])] for dump, name in enumerate(cases, 1)])
