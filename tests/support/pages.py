"""The calls behind a link's page."""

import contextlib
import json


def page(person, rest=""):
    return f"/share/{person.headers['X-Share-Token']}{rest}"


@contextlib.contextmanager
def live(person):
    """Yields the data of each event."""
    with person.proxy.http.stream("GET", page(person, "/events"), headers=person.headers) as answer:
        assert answer.status_code == 200, answer.read()
        yield (json.loads(line[5:]) for line in answer.iter_lines() if line.startswith("data:"))


def everything(person):
    """All that the page, its stream and its exports show, each on its own."""
    with live(person) as events:
        stream = json.dumps([next(events), next(events)])
    return [
        stream + person.get(page(person)).text,
        *(person.get(page(person, f"/export.{kind}")).text for kind in ("md", "json")),
    ]
