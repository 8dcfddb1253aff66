"""What the proxy changes in an answer: tokens that were said, and the addresses on a card."""

import base64
import json

from support.grpc_calls import PROTOCOLS, framed
from support.grpc_site import GrpcAgent, GrpcSite, on_every_protocol, on_one_wire, texts_of
from support.http2 import Http2, grpc_headers
from support.pages import lines
from support.processes import eventually
from support.site import Site, answer_of

MASK, LOOKALIKE = "MASKED-SHARE-TOKEN", "0123456789abcdef" * 3
CARD = "/.well-known/agent-card.json"


@on_every_protocol
def test_a_token_that_was_said_is_masked_for_visitors(alice, chat, writer):
    token = alice.share(chat)
    text = f"use /share/{token} and not {LOOKALIKE}"
    task = alice.say(text, contextId=chat.id)
    with writer.stream("stream", writer.message(text, contextId=chat.id)) as events:
        shown = [list(events), writer.result("get", {"id": task["id"]}), writer.say(text, contextId=chat.id)]
    if writer.wire == "1.0":
        shown.append(writer.result("list", {"contextId": chat.id, "includeArtifacts": True}))
    for answer in map(json.dumps, shown):
        assert MASK in answer and LOOKALIKE in answer and token not in answer
    assert token in answer_of(task)


@on_every_protocol
def test_a_token_that_is_written_in_pieces_is_masked(alice, chat, writer):
    token = alice.share(chat)
    with writer.stream("stream", writer.message(f"spell /share/{token} and 42", contextId=chat.id)) as events:
        events = list(events)
    sent = "".join(texts_of(events))
    assert sent.endswith("XXXX and 42") and token[16:32] not in sent
    stored = answer_of(writer.result("get", {"id": events[0]["task"]["id"]}))
    assert stored.endswith("XXXX and 42") and token[16:32] not in stored


def test_a_token_is_masked_whatever_protobuf_puts_beside_it(alice, chat, reader):
    """The length before a text of 48 bytes is the digit 0, and the tag after one can be a digit too."""
    token = alice.share(chat)
    parts = [{"text": token}, {"text": f"{token} "}, {"data": {token: token}}, {"text": "é" * 70_000 + token}]
    task = alice.say("", contextId=chat.id, parts=parts, metadata={"link": token})
    shown = json.dumps(reader.result("get", {"id": task["id"]}))
    assert MASK in shown and token[16:32] not in shown


@on_every_protocol
def test_a_token_in_an_error_is_masked(alice, chat, writer):
    token = alice.share(chat)
    for operation in ("send", "stream"):
        failed = writer.rpc(operation, writer.message(f"fail at {token}", contextId=chat.id))
        assert failed.status == "INVALID_ARGUMENT" and MASK in failed.sentence and token not in str(failed)
    assert token in alice.rpc("send", alice.message(f"fail at {token}", contextId=chat.id)).sentence


@on_one_wire
@on_every_protocol
def test_an_errors_details_are_dropped_only_if_they_have_a_token(alice, chat, writer):
    def trailers(person, text):
        return str(person.rpc("send", person.message(f"reject {text}", contextId=chat.id)).trailers)

    token = alice.share(chat)
    assert token in trailers(alice, token) and LOOKALIKE in trailers(writer, LOOKALIKE)
    assert token not in trailers(writer, token)


def test_inflated_answers_that_nobody_reads_count_against_their_caller(site):
    with GrpcAgent(flags=["--gzip"]) as agent, GrpcSite(agent, site.database) as site:
        alice = site.user("alice").on("1.0")
        chat = alice.chat(parts=[{"raw": base64.b64encode(bytes(23 << 20)).decode()}])
        reader = site.user("bob").on("1.0").holding(alice.share(chat))
        with Http2(site.proxy.port) as unread:
            for _ in range(6):
                stream = unread.start("POST", reader.path("get"), grpc_headers(reader))
                unread.send(stream, framed(reader.encode("get", {"id": chat.task})))
            [ended] = eventually(lambda: site.proxy.events("stream ended"), 60)
            assert ended["code"] == "rate_limited"
            assert alice.rpc("get", {"id": chat.task}).status == "OK"


def test_the_answers_of_an_agent_that_compresses_are_read(site):
    """grpcio compresses them even for a client that accepts only identity."""
    with GrpcAgent(flags=["--gzip"]) as agent, GrpcSite(agent, site.database) as site:
        alice = site.user("alice").on("1.0")
        chat = alice.chat()
        token = alice.share(chat)
        reader = site.user("bob").on("1.0").holding(token)
        with alice.stream("stream", alice.message(f"{token} {'x' * 1000}", contextId=chat.id)) as events:
            named = {"id": next(events)["task"]["id"]}
            assert token in "".join(texts_of(events))
        assert MASK in lines(reader)[-1][1]
        for protocol in PROTOCOLS:
            assert MASK in answer_of(reader.by(protocol).result("get", named))
        with Http2(agent.grpc_port) as directly:
            body = framed(alice.encode("get", named))
            assert directly.request("POST", alice.path("get"), grpc_headers(alice), body).body[0] == 1


def grpc_addresses(card):
    listed = card["supportedInterfaces"]
    return [(it["url"], it["protocolVersion"]) for it in listed if it["protocolBinding"] == "GRPC"]


def test_a_card_lists_grpc_at_the_proxy_only_with_grpc_upstream(postgres, site, agent):
    ours = f"127.0.0.1:{site.proxy.port}"
    card = site.nobody().get(CARD)
    assert grpc_addresses(card.json()) == [(ours, "1.0"), (ours, "0.3")]
    assert f":{agent.grpc_port}" not in card.text
    with Site("a2a", agent.url, site.database) as plain:
        assert "GRPC" not in plain.nobody().get(CARD).raise_for_status().text


@on_every_protocol
def test_an_extended_card_names_the_proxy_and_loses_its_signatures(agent, alice):
    card = alice.result("card", {})
    assert (card["name"], card["skills"][0]["id"], "signatures" in card) == ("Parrot", "repeat", False)
    interfaces = card.get("supportedInterfaces") or [card, *card["additionalInterfaces"]]
    assert {it["url"] for it in interfaces} == {f"{alice.proxy.url}/", f"{alice.proxy.url}/rest", alice.proxy.url[7:]}


def test_a_visitor_gets_the_extended_card_as_themselves(agent, reader):
    agent.clear()
    reader.result("card", {})
    assert (agent.only().header("x-user-id"), agent.only().header("x-share-token")) == ([reader.name], [])
