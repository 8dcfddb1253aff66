"""Real Helm, and as much of a cluster as the chart's tests need."""

import json
import subprocess
from pathlib import Path
from typing import Any

import httpx
import yaml

from support.processes import BINARY, ROOT, Process, listens

CHART = ROOT / "helm/share-proxy"
TOOLS = ROOT / ".venv/bin-go"
SCENARIOS = sorted(path.name.removesuffix("-values.yaml") for path in (CHART / "ci").iterdir())

Object = dict[str, Any]


class Refused(Exception):
    pass


def run(tool: str, *arguments: object, text: str = "") -> str:
    done = subprocess.run([TOOLS / tool, *map(str, arguments)], input=text, capture_output=True, text=True)
    if done.returncode:
        raise Refused(done.stderr + done.stdout)
    return done.stdout


def values_file(scenario: str) -> Path:
    return CHART / f"ci/{scenario}-values.yaml"


def template(chart: Path, *flags: object, values: Object) -> list[Object]:
    command = ["template", "share-proxy", chart, "--namespace", "kagent", *flags, "--values", "-"]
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


def replay(*writes: tuple[str, Object]) -> Object:
    """The Deployment after each (writer, object) in turn. Every writer but helm3 uses server-side apply."""
    steps = [{"Manager": writer, "ServerSide": writer != "helm3", "Object": body} for writer, body in writes]
    return json.loads(run("cluster", text=json.dumps(steps)))


class Container(Process):
    """The binary as a kubelet would start our container, with its mounts under `root`, and on loopback."""

    def __init__(self, objects: list[Object], root: Path, secrets: Object, account: dict[str, str]) -> None:
        pod = pod_of(objects)
        self.spec = our_container(pod)
        mounts = {"/var/run/secrets/kubernetes.io/serviceaccount": account}
        for mount in self.spec["volumeMounts"]:
            files = mounts[mount["mountPath"]] = {}
            for source in named(pod["volumes"], mount["name"]).get("projected", {}).get("sources", []):
                if secret := source.get("secret"):
                    files |= {item["path"]: secrets[secret["name"]][item["key"]] for item in secret["items"]}
                else:
                    files |= one(objects, "ConfigMap", source["configMap"]["name"])["data"]
        for path, files in mounts.items():
            (root / path[1:]).mkdir(parents=True)
            for name, text in files.items():
                (root / path[1:] / name).write_text(text)

        def local(text: str) -> str:
            for path in mounts:
                text = text.replace(path, f"{root}{path}")
            return text.replace("=0.0.0.0:", "=127.0.0.1:").replace("$$", "$")

        env = {variable["name"]: local(variable["value"]) for variable in self.spec["env"]}
        super().__init__([BINARY, *map(local, self.spec["args"])], env)
        [port] = [port["targetPort"] for port in one(objects, "Service")["spec"]["ports"] if port["name"] == "http"]
        self.http = httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=30)
        self.port = port

    def probe(self, kind: str) -> int:
        target = self.spec[f"{kind}Probe"]["httpGet"]
        self.wait_until(lambda: listens(target["port"]), 15)
        return self.http.get(f"http://127.0.0.1:{target['port']}{target['path']}").status_code

    def __exit__(self, *_: object) -> None:
        self.http.close()
        self.stop()
