"""The benchmarks, on loopback. Needs Linux and two cores."""

import argparse
import subprocess
from collections.abc import Callable

import calls
import history
import instructions
import pages
import peers
import record
import replicas
import scale
import streams
import uploads
from rig import Rig


def main() -> None:
    parts: dict[str, Callable[[Rig], object]] = {
        "peers": lambda rig: peers.run(rig, args.rounds, args.seconds),
        "scale": lambda rig: scale.run(rig, args.rounds, args.seconds),
        "calls": lambda rig: calls.run(rig, args.rounds, args.seconds),
        "history": lambda rig: history.run(rig, args.rounds, args.seconds),
        "replicas": lambda rig: replicas.run(rig, args.rounds, args.seconds),
        "instructions": instructions.run,
        "streams": streams.run,
        "record": record.run,
        "pages": pages.run,
        "uploads": uploads.run,
        "scan": lambda _: subprocess.run(["cargo", "bench", "--locked", "--quiet", "--bench", "scan"], check=True),
        "soak": lambda rig: peers.soak(rig, 10),
    }
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--seconds", type=int, default=3, help="of each measurement")
    args = parser.parse_args()
    for name in args.only:
        print(f"\n## {name}\n", flush=True)
        with Rig() as rig:
            rig.start()
            parts[name](rig)


if __name__ == "__main__":
    main()
