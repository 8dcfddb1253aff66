"""Peak memory while visitors upload large messages at once."""

import json
from concurrent.futures import ThreadPoolExecutor

from rig import Rig, link, resident_mib, user

UPLOADS, MIB = 16, 1 << 20


def run(rig: Rig) -> None:
    proxy = rig.proxy()
    headers = user("bob") | link(proxy, user("alice"))
    message = {"contextId": "s", "role": "ROLE_USER", "parts": [{"raw": "QUJD" * (5 * MIB)}]}
    body = json.dumps({"method": "SendMessage", "params": {"message": message}}).encode()
    at_rest = resident_mib(proxy.process.pid)

    def upload(chunked: bool) -> None:
        content = (body[at : at + MIB] for at in range(0, len(body), MIB)) if chunked else body
        proxy.http.post("/api/a2a/ns/agent/", headers=headers, content=content).raise_for_status()

    with ThreadPoolExecutor(UPLOADS) as pool:
        for chunked in (False, True):
            list(pool.map(upload, [chunked] * UPLOADS))
    peak = resident_mib(proxy.process.pid, "VmHWM")
    print(f"{UPLOADS} uploads of 20 MiB at once: {at_rest:.1f} MiB at rest, {peak:.1f} MiB at the peak")
