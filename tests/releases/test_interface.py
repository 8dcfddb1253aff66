"""What was written against a release's flags, variables, routes and Helm values keeps working."""

import json
import re

import jsonschema
import pytest
import trustme
import yaml

from releases import recorded
from support.helm import CHART, merged
from support.logins import Issuer
from support.processes import BINARY, ROOT, Process, free_port, listens, run

# Where this release answers otherwise on purpose: a redacted link does not name its session or its owner.
EXCEPTIONS = {
    "e074056": [
        f"get /api/shares/received 200 application/json.data[].{field}: type" for field in ("session_id", "user_id")
    ]
}
# For the flags that have no default, by what the help calls their value.
EXAMPLES = {
    "AUD": "kagent",
    "CIDR": "127.0.0.0/8",
    "ID": "alice",
    "N": "1",
    "NAME": "X-Example",
    "NS": "kagent",
    "NS/NAME": "kagent/my-agent",
    "PATH": "/static/files",
    "TIME": "7d",
    "USER": "group:sre",
}
# Patterns cannot be compared, so one that has changed is tried on these.
STRINGS = [*EXAMPLES.values(), "", "/a", "/A_b-9/c", "100/15m", "64MiB", "50%", "https://example.com/a", "0" * 48]
LOWER_BOUNDS = ("minimum", "minLength", "minItems", "minProperties")
UPPER_BOUNDS = ("maximum", "maxLength", "maxItems", "maxProperties")
WALKED = {"type", "enum", "const", "pattern", "required", "properties", "additionalProperties", "items", "default"}
WALKED |= {*LOWER_BOUNDS, *UPPER_BOUNDS, "description", "title", "examples", "definitions", "$schema"}


@pytest.fixture(params=recorded.RELEASES)
def release(request):
    return request.param


@pytest.fixture(scope="module")
def current_flags():
    return recorded.flags()


@pytest.fixture(scope="module")
def example(tmp_path_factory, postgres, stand_in):
    """Gives a value that a flag takes, or None if it takes none."""
    folder = tmp_path_factory.mktemp("flags")
    (folder / "secret").write_text("secret")
    (folder / "agents.yaml").write_text("agents: {kagent/*: {default: true, owner: alice, allow: [bob, {group: sre}]}}")
    trustme.CA().cert_pem.write_to_path(folder / "ca.pem")
    with Issuer("kagent") as users, Issuer("kagent") as agents:
        by_value = EXAMPLES | {"URL": stand_in.url, "FILE": folder / "secret", "DIR": folder, None: None}
        by_name = {"--agent-file": folder / "agents.yaml", "--issuer-ca-file": folder / "ca.pem"}
        by_name |= {"--jwt-issuer": users.url, "--jwks-url": f"{users.url}/keys"}
        by_name |= {"--agent-issuer": agents.url, "--agent-jwks-url": f"{agents.url}/keys"}
        by_name |= {"--database-url": postgres.new_database(), "--auth": "jwt", "--agent-access": "enforce"}
        yield lambda name, flag: by_name.get(name) or flag.get("default") or by_value[flag.get("value")]


def argument(name, value):
    return f"{name}={value}" if value else name


def resolved(value, document):
    if isinstance(value, list):
        return [resolved(item, document) for item in value]
    if not isinstance(value, dict):
        return value
    members = {key: resolved(member, document) for key, member in value.items() if key != "$ref"}
    if "$ref" not in value:
        return members
    target = document
    for key in value["$ref"].split("/")[1:]:
        target = target[key]
    return resolved(target, document) | members


def types(schema):
    named = schema.get("type", ["null", "boolean", "number", "string", "array", "object"])
    named = {named} if isinstance(named, str) else set(named)
    return named | ({"integer"} if "number" in named else set())


def choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def members(old, new, place):
    """The schemas inside `old`, each with its counterpart or None."""
    for name, schema in old.get("properties", {}).items():
        yield schema, new.get("properties", {}).get(name), f"{place}.{name}"
    for keyword, suffix in [("items", "[]"), ("additionalProperties", ".*")]:
        if isinstance(old.get(keyword), dict) or isinstance(new.get(keyword), dict):
            before, now = (schema.get(keyword, True) for schema in (old, new))
            if before is not False:
                yield {} if before is True else before, {} if now is True else now or None, place + suffix


def no_longer_taken(old, new, place="", defaults=None):
    """Where input that fits `old` may not fit `new`. A member that has one of `defaults` may become required."""
    if new is None:
        return [f"{place}: gone"]
    defaults = defaults if isinstance(defaults, dict) else {}
    fitting = [text for text in STRINGS if re.search(old.get("pattern", ""), text)]
    holds = {
        "type": types(old) <= types(new),
        "choices": not choices(new) or choices(old) and all(choice in choices(new) for choice in choices(old)),
        "required": set(new.get("required", [])) <= {*old.get("required", []), *defaults},
        "default": "default" not in old or old["default"] == new.get("default", ...),
        "closed": new.get("additionalProperties") is not False or old.get("additionalProperties") is False,
        "pattern": new.get("pattern") in (None, old.get("pattern"))
        or (fitting and all(re.search(new["pattern"], text) for text in fitting)),
    }
    holds |= {bound: bound in old and new[bound] <= old[bound] for bound in LOWER_BOUNDS if bound in new}
    holds |= {bound: bound in old and new[bound] >= old[bound] for bound in UPPER_BOUNDS if bound in new}
    holds |= {keyword: new[keyword] == old.get(keyword) for keyword in new.keys() - WALKED}
    found = [f"{place}: {what}" for what, held in holds.items() if not held]
    for before, now, inner in members(old, new, place):
        found += no_longer_taken(before, now, inner, defaults.get(inner.rpartition(".")[2]))
    return found


def no_longer_given(old, new, place):
    """Where an answer that fits `new` may lack what `old` promised. New fields and new choices do not count."""
    if new is None:
        return [f"{place}: gone"]
    holds = {
        "type": types(new) <= types(old),
        "choices": all(choice in (choices(new) or []) for choice in choices(old) or []),
        "required": set(old.get("required", [])) <= set(new.get("required", [])),
    }
    holds |= {keyword: new.get(keyword) == old[keyword] for keyword in old.keys() & {"pattern", "format", "oneOf"}}
    found = [f"{place}: {what}" for what, held in holds.items() if not held]
    return found + [problem for member in members(old, new, place) for problem in no_longer_given(*member)]


def operations(document):
    """For each, all that it takes as one schema, and the schema of each answer and of its headers."""
    found = {}
    for path, item in resolved(document["paths"], document).items():
        for method in item.keys() & {"get", "post", "put", "patch", "delete"}:
            operation, body = item[method], item[method].get("requestBody", {})
            parameters = item.get("parameters", []) + operation.get("parameters", [])
            inputs = {f"{parameter['in']} {parameter['name']}": parameter for parameter in parameters}
            inputs |= {kind: body | content for kind, content in body.get("content", {}).items()}
            request = {
                "properties": {name: taken["schema"] for name, taken in inputs.items()},
                "required": [name for name, taken in inputs.items() if taken.get("required")],
            }
            answers = {
                f"{status} {name}": given.get("schema", {})
                for status, response in operation["responses"].items()
                for name, given in ({"status": {}} | response.get("content", {}) | response.get("headers", {})).items()
            }
            found[f"{method} {path}"] = request, answers
    return found


def test_every_flag_keeps_its_variable_default_and_choices(release, current_flags):
    for command, flags in recorded.read(release, "flags.json").items():
        for name, flag in flags.items():
            now, place = current_flags[command][name], f"{command} {name}"
            assert set(flag.get("choices", [])) <= set(now.get("choices", [])), place
            assert ("value" in flag) == ("value" in now), place
            for fact in flag.keys() & {"variable", "default", "repeatable"}:
                assert now.get(fact) == flag[fact], place


def test_no_command_requires_a_flag_that_it_did_not(release, current_flags):
    for command, flags in recorded.read(release, "flags.json").items():
        required = [name for name, flag in current_flags[command].items() if "required" in flag]
        assert [name for name in required if "required" not in flags.get(name, {})] == [], command


def test_every_command_parses_every_flag_and_choice(release, example):
    for command, flags in recorded.read(release, "flags.json").items():
        # Values are parsed in order, so --help is reached only if all before it were taken.
        everything = [argument(name, example(name, flag)) for name, flag in flags.items()]
        everything += [given for given, flag in zip(everything, flags.values(), strict=True) if "repeatable" in flag]
        chosen = [[argument(name, choice)] for name, flag in flags.items() for choice in flag.get("choices", [])]
        for arguments in (everything, *chosen):
            status, output = run(*command.split(), *arguments, "--help")
            assert status == 0, output


@pytest.mark.parametrize("form", ["flags", "variables"])
def test_the_proxy_starts_with_every_setting_that_goes_with_the_others(release, example, form):
    flags, port = recorded.read(release, "flags.json")["serve"], free_port()
    apart = ("--database-url-file", "--default-user")
    values = {name: example(name, flag) for name, flag in flags.items() if name not in apart}
    values |= {"--listen": f"127.0.0.1:{port}", "--admin-listen": "127.0.0.1:0"}
    arguments = [argument(name, value) for name, value in values.items() if form == "flags"]
    env = {flags[name]["variable"]: str(value or "true") for name, value in values.items() if form == "variables"}
    with Process([BINARY, "serve", *arguments], env) as proxy:
        proxy.wait_until(lambda: listens(port))


def test_every_route_takes_what_it_took_and_gives_what_it_gave(release):
    current, problems = operations(json.loads((ROOT / "docs/openapi.json").read_text())), []
    for route, (request, answers) in operations(recorded.read(release, "openapi.json")).items():
        request_now, answers_now = current[route]
        problems += no_longer_taken(request, request_now, route)
        for name, schema in answers.items():
            problems += no_longer_given(schema, answers_now.get(name), f"{route} {name}")
    assert problems == EXCEPTIONS.get(release, [])


def test_the_chart_takes_every_value_that_it_took(release):
    old, new = recorded.read(release, "helm/values.schema.json"), json.loads((CHART / "values.schema.json").read_text())
    defaults = yaml.safe_load((CHART / "values.yaml").read_text())
    assert no_longer_taken(resolved(old, old), resolved(new, new), defaults=defaults) == []


def test_the_releases_values_files_fit_the_charts_schema(release):
    schema = json.loads((CHART / "values.schema.json").read_text())
    defaults, folder = yaml.safe_load((CHART / "values.yaml").read_text()), recorded.FOLDER / release / "helm"
    for path in [folder / "values.yaml", *(folder / "ci").iterdir()]:
        jsonschema.validate(merged(defaults, yaml.safe_load(path.read_text())), schema)


def test_the_chart_keeps_its_defaults(release):
    defaults = yaml.safe_load((CHART / "values.yaml").read_text())
    assert merged(defaults, yaml.safe_load((recorded.FOLDER / release / "helm/values.yaml").read_text())) == defaults
