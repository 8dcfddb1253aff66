"""What gRPC itself needs of a proxy: trailers, deadlines, cancellation, flow control, and limits."""

import contextlib
import queue
import time

import pytest
from grpc_health.v1.health_pb2 import HealthCheckResponse
from grpc_reflection.v1alpha.reflection_pb2 import ServerReflectionRequest

from support.grpc_calls import framed, frames, member
from support.grpc_site import GrpcSite, on_every_protocol
from support.http2 import Http2, grpc_headers
from support.processes import eventually

HEALTH, REFLECTION = "/grpc.health.v1.Health/", "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"
SERVING = HealthCheckResponse(status="SERVING").SerializeToString()
TOO_LARGE = ("RESOURCE_EXHAUSTED", "body_too_large")


@pytest.fixture
def wire():
    return "1.0"


@pytest.fixture(scope="module")
def strict(postgres, agent):
    with GrpcSite(agent, postgres.new_database(), "--max-body", "100000", "--other-routes", "closed") as site:
        yield site


@on_every_protocol
def test_headers_trailers_and_errors_pass(alice):
    for message, ending in ((b"fine", ("OK", "")), (b"fail", ("DATA_LOSS", "100% löst"))):
        answer = alice.ask("/test.Own/Trailers", message)
        assert (answer.status, answer.sentence) == ending
        assert ("first", "1") in answer.headers
        assert answer.trailers == [("last", "2"), ("last", "3"), ("last-bin", b"\0\xff")]
    assert alice.ask("/test.Own/Missing").refusal == ("UNIMPLEMENTED", None)


@on_every_protocol
def test_an_error_of_a2a_keeps_its_details(chat, writer):
    failed = writer.rpc("send", writer.message("fail badly", contextId=chat.id))
    assert (failed.refusal, failed.sentence) == (("INVALID_ARGUMENT", None), "badly")
    assert b"INVALID_PARAMS" in dict(failed.trailers)["grpc-status-details-bin"]


def test_both_sides_of_a_call_stream_at_once(alice):
    outbox = queue.SimpleQueue()
    with alice.open("/test.Own/Echo", iter(outbox.get, None)) as echoes:
        for message in (b"one", b"", bytes(3 << 20), b"four"):
            outbox.put(message)
            assert next(echoes) == message
        outbox.put(None)
        assert (list(echoes), echoes.status) == ([], "OK")


def test_a_deadline_reaches_the_agent_and_ends_the_call(site, agent, alice, chat, writer):
    assert 20 < float(alice.ask("/test.Own/TimeLeft").only()) < 31
    message = framed(writer.encode("send", writer.message("slow", contextId=chat.id)))
    # This client does not watch the clock, so only the agent can end the call.
    with Http2(writer.proxy.port) as connection:
        ended = connection.request(
            "POST", writer.path("send"), grpc_headers(writer) | {"grpc-timeout": "200m"}, message
        )
    assert ended.reset == "CANCEL" or ended.as_grpc().status == "DEADLINE_EXCEEDED"
    web = writer.by("grpc-web").sending({"grpc-timeout": "200m"})
    assert web.rpc("send", web.message("slow", contextId=chat.id)).status == "DEADLINE_EXCEEDED"


@on_every_protocol
def test_a_client_that_leaves_cancels_the_call(agent, alice, chat, writer):
    slow = writer.encode("subscribe", {"id": alice.start("slow", contextId=chat.id)["id"]})
    for person, path, message in ((alice, "/test.Own/Hang", b""), (writer, writer.path("subscribe"), slow)):
        agent.clear()
        with person.open(path, message) as answer:
            next(answer)
            assert not agent.forwarded()[0].has_ended
        eventually(lambda: agent.forwarded()[0].has_ended, 5)


def test_a_call_that_is_given_up_before_its_end_is_not_passed_on(site, chat, writer):
    with site.backend_sees_nothing(), Http2(writer.proxy.port) as connection:
        stream = connection.start("POST", writer.path("send"), grpc_headers(writer))
        connection.send(stream, framed(writer.encode("send", writer.message("hi", contextId=chat.id))), end=False)
        connection.h2.reset_stream(stream)
        connection.request("GET", "/api/sessions", writer.headers)
        time.sleep(0.1)


def test_a_client_that_does_not_read_holds_back_its_own_call_only(alice):
    def flooded():
        time.sleep(0.1)
        return int(alice.ask("/test.Own/Flooded").only())

    with Http2(alice.proxy.port) as connection:
        connection.send(connection.start("POST", "/test.Own/Flood", grpc_headers(alice)), framed(b"1000"))
        eventually(lambda: 0 < flooded() == flooded())
        assert flooded() < 100
    assert len(alice.ask("/test.Own/Flood", b"200").messages) == 200


def test_more_calls_are_open_than_one_connection_to_the_agent_takes(alice):
    with contextlib.ExitStack() as stack:
        calls = [stack.enter_context(alice.open("/test.Own/Hang")) for _ in range(250)]
        assert [next(call) for call in calls] == [b"hanging"] * 250
        alice.say("hello")


def test_streams_count_against_max_connections(site):
    with site.replica("--max-connections", "8") as proxy, Http2(proxy.port) as connection:

        def hang():
            stream = connection.start("POST", "/test.Own/Hang", grpc_headers(site.user("alice")))
            connection.send(stream, framed(b""))
            return stream, connection.wait(stream, lambda response: response.body).reset

        streams = dict(hang() for _ in range(9))
        assert list(streams.values()) == [None] * 8 + ["REFUSED_STREAM"]
        assert connection.h2.remote_settings.max_concurrent_streams == 1000
        connection.h2.reset_stream(min(streams))
        eventually(lambda: hang()[1] is None)


@on_every_protocol
def test_a_message_may_be_as_large_as_max_body(strict, protocol):
    alice = strict.user("alice").on("1.0").by(protocol)

    def of_size(size):
        return member(2, member(1, "m"), b"\x20\x01", member(5, member(1, "x" * (size - 17))))

    assert len(of_size(100_000)) == 100_000
    alice.ask(alice.path("send"), of_size(100_000)).only()
    with strict.backend_sees_nothing():
        assert alice.ask(alice.path("send"), of_size(100_001)).refusal == TOO_LARGE
        assert alice.ask_raw(alice.path("send"), b"\0\xff\xff\xff\xff").refusal == TOO_LARGE


def test_a_refusal_reaches_a_client_that_is_still_sending(strict):
    alice = strict.user("alice").on("1.0")
    for protocol in ("grpc", "grpc-web"):
        assert alice.by(protocol).rpc("send", alice.message("x" * (8 << 20))).refusal == TOO_LARGE


def test_headers_have_a_limit(site, alice):
    with site.backend_sees_nothing(), Http2(alice.proxy.port) as connection:
        headers = grpc_headers(alice) | {f"x-{number}": "x" * 10_000 for number in range(14)}
        with contextlib.suppress(ConnectionError):
            refused = connection.request("POST", "/test.Own/Trailers", headers)
            assert refused.headers == [] or refused.status == 431


@on_every_protocol
def test_of_other_services_only_health_and_reflection_pass(strict, protocol):
    alice, nobody = (person.on("1.0").by(protocol) for person in (strict.user("alice"), strict.nobody()))
    assert nobody.ask(f"{HEALTH}Check").only() == SERVING
    with nobody.open(f"{HEALTH}Watch") as changes:
        assert next(changes) == SERVING
    assert b"A2AService" in alice.ask(REFLECTION, ServerReflectionRequest(list_services="").SerializeToString()).only()
    reader = alice.holding(alice.share(alice.chat()))
    with strict.backend_sees_nothing():
        for path in ("/test.Own/Trailers", f"{HEALTH}Other"):
            assert alice.ask(path).refusal == ("UNIMPLEMENTED", "not_supported")
            assert reader.ask(path).refusal[1]


@on_every_protocol
def test_health_takes_only_small_messages_of_protobuf(agent, alice):
    agent.clear()
    assert alice.ask(f"{HEALTH}Check", member(1, "x" * 70_000)).refusal == TOO_LARGE
    assert alice.ask_raw(f"{HEALTH}Check", b'{"method": "tasks/get"}').refusal[1]
    assert [call.messages for call in agent.forwarded() if call.messages] == []


def test_a_link_lends_no_identity_on_other_services(agent, reader):
    for path in ("/test.Own/Trailers", f"{HEALTH}Check"):
        agent.clear()
        reader.ask(path).only()
        assert (agent.only().header("x-user-id"), agent.only().header("x-share-token")) == ([reader.name], [])


def test_grpc_web_is_taken_over_http_2_too(chat, reader):
    headers = reader.headers | {"Content-Type": "application/grpc-web"}
    with Http2(reader.proxy.port) as connection:
        answer = connection.request(
            "POST", reader.path("get"), headers, framed(reader.encode("get", {"id": chat.task}))
        )
    [(_, task), trailers] = frames([answer.body])
    assert (reader.decode("get", task)["id"], trailers[0], answer.trailers) == (chat.task, 0x80, [])
