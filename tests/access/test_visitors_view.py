"""What a visitor is shown gives them nothing more than their link does."""

import json
import socket
import time

import pytest

from support.conversations import said, start, store
from support.pages import everything, page
from support.scripted import STREAM_HEAD, response
from support.site import Chat, answer_of

MASK = "MASKED-SHARE-TOKEN"
LOOKALIKE = "0123456789abcdef" * 3


def test_a_live_token_that_was_said_is_masked_for_visitors_everywhere(site, alice, bob, chat, reader):
    carol = site.user("carol")
    tokens = [alice.share(chat, read_only=False), carol.share(carol.chat(), paused=True)]
    text = f"use /share/{tokens[0]} or ?rd=%2f{tokens[1]}, and not {LOOKALIKE}"
    task = alice.say(text, contextId=chat.id)
    alice.data(chat.path, "PATCH", json={"name": text})
    time.sleep(0.5)
    copy = reader.data(f"{chat.path}/fork", "POST", 201)
    shown = [
        *everything(reader),
        *everything(site.visitor(alice.share(chat, snapshot=True))),
        *(reader.get(path).text for path in (chat.path, f"{chat.path}/tasks")),
        reader.rpc("get", {"id": task["id"]}).text,
        *(bob.get(f"/api/sessions/{copy['id']}{rest}").text for rest in ("", "/tasks")),
        json.dumps(bob.sidebar()),
        bob.get("/api/shares/received").text,
    ]
    for answer in shown:
        assert MASK in answer and LOOKALIKE in answer
        assert not any(token in answer for token in tokens)
    assert tokens[0] in alice.holding(tokens[0]).get(f"{chat.path}/tasks").text


def test_a_visitors_own_answer_is_masked_too(site, alice, chat, writer):
    token = alice.share(chat)
    assert MASK in answer_of(writer.say(f"repeat {token}", contextId=chat.id))
    with writer.stream("stream", writer.message(f"repeat {token}", contextId=chat.id)) as events:
        assert token not in json.dumps(list(events))


@pytest.fixture
def played(scripted_sites, scripted):
    """alice's chat with an agent that the test plays, and bob with a read-write link."""
    site = scripted_sites["a2a"]
    alice = site.user("alice")
    chat = Chat(alice.name, alice.name)
    scripted.answers({"result": {"id": chat.task, "contextId": chat.id}})
    alice.chat()
    return alice, chat, site.user("bob").holding(alice.share(chat, read_only=False))


def as_message(text):
    return {"role": "agent", "messageId": "abc123", "parts": [{"kind": "text", "text": text}]}


def text_of(messages):
    return "".join(message["parts"][0]["text"] for message in messages)


@pytest.mark.parametrize("size", [1, 3, 20])
def test_a_token_that_a_model_writes_in_pieces_is_masked(scripted, played, size):
    alice, chat, writer = played
    token = alice.share(chat)
    pieces = ["It is /share/", *(token[at : at + size] for at in range(0, 48, size)), " and ", "42"]

    def stored(pieces):
        scripted.answers({"result": {"id": chat.task, "contextId": chat.id, "history": list(map(as_message, pieces))}})
        return text_of(writer.result("get", {"id": chat.task})["history"])

    def streamed(operation, params, pieces):
        body = b"".join(b"data: %s\n\n" % json.dumps({"result": as_message(piece)}).encode() for piece in pieces)
        scripted.script = lambda connection, _: connection.sendall(STREAM_HEAD + body)
        with writer.stream(operation, params) as events:
            return text_of(event["result"] for event in events)

    assert stored(pieces) == f"It is /share/{MASK}-{'X' * 29} and 42"
    assert token[-16:] not in stored(pieces[2:])
    sent = streamed("stream", writer.message("hi", contextId=chat.id), pieces)
    assert sent.endswith("XXXX and 42") and token[16:32] not in sent
    late = streamed("subscribe", {"id": chat.task}, pieces[-3:])
    assert late == "X" * len(pieces[-3]) + " and 42"


def test_a_token_is_masked_where_its_pieces_are_not_neighbours(scripted, played):
    alice, chat, writer = played
    token = alice.share(chat)
    task = {"id": chat.task, "contextId": chat.id, "status": {"state": "working", "message": as_message("Writing")}}
    growing = [as_message(f"/share/{token[:end]}") | {"messageId": str(end)} for end in range(3, 48, 3)]
    artifacts = [{"parts": [{"text": piece} for piece in ("/share/", token[:20], token[20:45])]}]
    scripted.answers({"result": task | {"history": growing, "artifacts": artifacts}})
    for shown in [writer.rpc("get", {"id": chat.task}).text, *everything(writer)]:
        assert MASK in shown and token[:16] not in shown and token[20:36] not in shown

    pieces = [{"artifact": {"parts": [{"text": token[at : at + 3]}]}} for at in range(0, 48, 3)]
    events = [event for piece in pieces for event in (piece, {"status": task["status"]})]
    body = b"".join(b"data: %s\n\n" % json.dumps({"result": event}).encode() for event in events)
    scripted.script = lambda connection, _: connection.sendall(STREAM_HEAD + body)
    with writer.stream("stream", writer.message("hi", contextId=chat.id)) as events:
        sent = text_of(event["result"]["artifact"] for event in events if "artifact" in event["result"])
    assert len(sent) == 48 and sent.endswith("X" * 29)


def test_masking_does_not_depend_on_where_an_answer_is_cut(scripted, played):
    alice, chat, writer = played
    token = alice.share(chat)
    answer = response({"result": {"id": chat.task, "contextId": chat.id, "metadata": {"url": f"/share/{token}"}}})
    for cut in (0, 15, 16, 47):
        at = answer.index(token.encode()) + cut
        scripted.script = lambda to, _, at=at: (to.sendall(answer[:at]), time.sleep(0.05), to.sendall(answer[at:]))
        url = writer.result("get", {"id": chat.task})["metadata"]["url"]
        assert len(url) == 55 and url.endswith("X" * 29), url


@pytest.mark.parametrize("path", ["/share/{token}/export.md", "/share/{token}/events", "{chat.path}/tasks"])
def test_revocation_cuts_off_a_slow_reader_of_our_own_answers(scripted, played, path):
    alice, chat, writer = played
    history = [as_message("line of text\n" * 600_000)]
    scripted.answers({"result": {"id": chat.task, "contextId": chat.id, "history": history}})
    token, head = writer.headers["X-Share-Token"], "".join(f"{k}: {v}\r\n" for k, v in writer.headers.items())
    with socket.socket() as client:
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 32768)
        client.settimeout(60)
        client.connect(("127.0.0.1", writer.proxy.port))
        client.sendall(f"GET {path.format(token=token, chat=chat)} HTTP/1.1\r\nHost: x\r\n{head}\r\n".encode())
        while b"line of text" not in client.recv(4096):
            pass
        alice.revoke(chat, token)
        time.sleep(1)
        assert len(client.makefile("rb").read()) < 500_000


def test_a_redacted_link_gives_away_no_name_no_id_and_no_reasoning(kagents):
    site = next(iter(kagents.values()))
    alice = site.user("alice")
    chat = start(alice)
    answer = "<think>only-a-thought</think>**Password:**\n```\nonly-in-a-fence\n```\nkeep it safe"
    store(
        alice,
        chat,
        said("user", "- name: DB_PASSWORD\n  value: only-a-value"),
        said("agent", answer),
        task=f"{chat.id}:1",
    )
    token = alice.share(chat, redact=True)
    bob = site.visitor(token)
    shown = everything(bob)
    assert all("keep it safe" in answer for answer in shown)
    shown.append(bob.get("/api/shares/received").text)
    with bob.proxy.http.stream("GET", "/api/shares/events", headers=bob.headers) as events:
        alice.change(chat, token, label="x")
        shown.append(next(line for line in events.iter_lines() if line.startswith("data:")))
    assert token in shown[-2] and "link_changed" in shown[-1]
    for answer in [*shown, bob.get(page(bob)).text]:
        assert [secret for secret in ("only-", alice.name, chat.id) if secret in answer] == []
