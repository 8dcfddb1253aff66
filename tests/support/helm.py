"""Real Helm, and ways to find things in what it renders."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any

import yaml

from support.processes import ROOT

CHART = ROOT / "helm/share-proxy"
TOOLS = ROOT / ".venv/bin-go"
SCENARIOS = sorted(path.name.removesuffix("-values.yaml") for path in (CHART / "ci").iterdir())

Object = dict[str, Any]


class Refused(Exception):
    pass


def run(tool: str | Path, *arguments: object, text: str = "", **options: Any) -> str:
    done = subprocess.run([TOOLS / tool, *map(str, arguments)], input=text, capture_output=True, text=True, **options)
    if done.returncode:
        raise Refused(done.stderr + done.stdout)
    return done.stdout


def values_file(scenario: str) -> Path:
    return CHART / f"ci/{scenario}-values.yaml"


def values_of(scenario: str) -> Object:
    return yaml.safe_load(values_file(scenario).read_text())


def merged(base: Object, over: Object) -> Object:
    """As Helm lays values over a chart's own."""
    both = [key for key in over if isinstance(over[key], dict) and isinstance(base.get(key), dict)]
    return base | over | {key: merged(base[key], over[key]) for key in both}


def template(chart: Path, *flags: object, values: Object) -> list[Object]:
    command = ["template", "share-proxy", chart, "--namespace", "kagent", "--skip-tests", *flags, "--values", "-"]
    return [found for found in yaml.safe_load_all(run("helm", *command, text=json.dumps(values))) if found]


def render(scenario: str, **values: Any) -> list[Object]:
    return template(CHART, "--values", values_file(scenario), values=values)


def one(objects: list[Object], kind: str, name: str | None = None) -> Object:
    [found] = [found for found in objects if found["kind"] == kind and name in (None, found["metadata"]["name"])]
    return found


def named(items: list[Object], name: str) -> Object:
    [found] = [item for item in items if item["name"] == name]
    return found


def pod_of(objects: list[Object]) -> Object:
    return one(objects, "Deployment")["spec"]["template"]["spec"]


def our_container(pod: Object) -> Object:
    return named(pod.get("initContainers", []) + pod["containers"], "share-proxy")


def flags_of(pod: Object) -> dict[str, str]:
    return {flag.partition("=")[0]: flag.partition("=")[2] for flag in our_container(pod)["args"]}


def as_dependency(directory: Path, chart: Path = CHART) -> Path:
    """A chart of someone's own that embeds ours."""
    parent = shutil.copytree(ROOT / "tests/helm/parent", directory / "parent")
    shutil.copytree(chart, parent / "charts/share-proxy")
    return parent
