"""The example agent on gRPC, with health, reflection, a service of its own, and a log of every call.

"spell TEXT"   -> the text, in pieces of three characters
"fail TEXT"    -> an error that quotes the text
"reject TEXT"  -> an error that quotes the text only in its details
"briefly TEXT" -> the text, in a message that has no task
"restart"      -> asks first
with files     -> their names and SHA-256
"""

import argparse
import asyncio
import hashlib
import itertools
import pickle
import sys

import grpc
import uvicorn
from a2a.helpers import new_task_from_user_message, new_text_message, new_text_part
from a2a.server.request_handlers import DefaultRequestHandler
from a2a.server.tasks import InMemoryPushNotificationConfigStore, InMemoryTaskStore, TaskUpdater
from a2a.types import AgentCard, InvalidParamsError
from grpc_health.v1 import health, health_pb2_grpc
from grpc_reflection.v1alpha import reflection
from starlette.middleware.cors import CORSMiddleware

sys.path.insert(0, "examples")
from agent import Parrot, build, describe, serve_grpc  # noqa: E402


class Actor(Parrot):
    async def execute(self, context, event_queue):
        command, _, rest = context.get_user_input().partition(" ")
        files = [
            f"{it.filename} {hashlib.sha256(it.raw).hexdigest()}" for it in context.message.parts if it.HasField("raw")
        ]
        if command == "fail":
            raise InvalidParamsError(rest)
        if command == "reject":
            raise InvalidParamsError("Validation failed", data={"errors": [{"field": "text", "message": rest}]})
        if command == "briefly":
            return await event_queue.enqueue_event(new_text_message(rest, context_id=context.context_id))
        if not (files or context.current_task or command in ("spell", "restart")):
            return await super().execute(context, event_queue)
        task = context.current_task or new_task_from_user_message(context.message)
        if not context.current_task:
            await event_queue.enqueue_event(task)
        updater = TaskUpdater(event_queue, task.id, task.context_id)
        if command == "restart":
            return await updater.requires_input(updater.new_agent_message([new_text_part("May I restart the pod?")]))
        pieces = files or [rest[at : at + 3] for at in range(0, len(rest), 3)]
        for index, piece in enumerate(["The pod was restarted"] if context.current_task else pieces):
            await updater.add_artifact([new_text_part(piece)], artifact_id="answer", append=index > 0)
        await updater.complete()


class Log(grpc.aio.ServerInterceptor):
    """Appends (number of the call, what happened, value) to a file, before the call's handler runs."""

    def __init__(self, file):
        self.file = file

    def note(self, *entry):
        self.file.write(pickle.dumps(entry))

    async def intercept_service(self, continuation, details):
        number = self.file.tell()
        self.note(number, "head", (details.method, [tuple(pair) for pair in details.invocation_metadata]))
        handler = await continuation(details)

        def read(message):
            self.note(number, "message", message)
            return (handler.request_deserializer or bytes)(message)

        def watched(answer):
            def call(request, context):
                context.add_done_callback(lambda _: self.note(number, "end", None))
                return answer(request, context)

            async def unary(request, context):
                return await call(request, context)

            async def stream(request, context):
                async for message in call(request, context):
                    yield message

            return stream if handler.response_streaming else unary

        # The others are not written as generators.
        if handler and not details.method.startswith("/grpc."):
            kinds = ("unary_unary", "unary_stream", "stream_stream")
            handler = handler._replace(**{kind: watched(it) for kind in kinds if (it := getattr(handler, kind))})
        return handler and handler._replace(request_deserializer=read)


class Own:
    """test.Own, whose messages are plain bytes."""

    def __init__(self):
        self.flooded = 0

    async def echo(self, messages, _):
        async for message in messages:
            yield message

    async def trailers(self, message, context):
        await context.send_initial_metadata([("first", "1")])
        context.set_trailing_metadata([("last", "2"), ("last", "3"), ("last-bin", b"\0\xff")])
        if message == b"fail":
            await context.abort(grpc.StatusCode.DATA_LOSS, "100% löst")
        return message

    async def time_left(self, _, context):
        return str(context.time_remaining()).encode()

    async def flood(self, count, _):
        for self.flooded in itertools.islice(itertools.count(1), int(count)):
            yield bytes(1 << 16)

    async def trickle(self, *_):
        for _ in range(8000):
            yield b""

    async def count_flooded(self, *_):
        return str(self.flooded).encode()

    async def hang(self, *_):
        yield b"hanging"
        await asyncio.sleep(120)

    def handler(self):
        methods = {
            "Echo": grpc.stream_stream_rpc_method_handler(self.echo),
            "Trailers": grpc.unary_unary_rpc_method_handler(self.trailers),
            "TimeLeft": grpc.unary_unary_rpc_method_handler(self.time_left),
            "Flood": grpc.unary_stream_rpc_method_handler(self.flood),
            "Trickle": grpc.unary_stream_rpc_method_handler(self.trickle),
            "Flooded": grpc.unary_unary_rpc_method_handler(self.count_flooded),
            "Hang": grpc.unary_stream_rpc_method_handler(self.hang),
        }
        return grpc.method_handlers_generic_handler("test.Own", methods)


def grpc_server(log, compression):
    server = grpc.aio.server(
        handlers=[Own().handler()],
        interceptors=[Log(log)],
        compression=compression,
        options=[("grpc.max_receive_message_length", -1)],
    )
    health_pb2_grpc.add_HealthServicer_to_server(health.aio.HealthServicer(), server)
    reflection.enable_server_reflection(["lf.a2a.v1.A2AService"], server)
    return server


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int)
    parser.add_argument("--grpc-port", type=int)
    parser.add_argument("--log", type=argparse.FileType("ab", 0))
    parser.add_argument("--gzip", action="store_const", const=grpc.Compression.Gzip)
    given = parser.parse_args()
    card = describe(f"http://127.0.0.1:{given.port}", given.grpc_port)
    card.capabilities.push_notifications = card.capabilities.extended_agent_card = True
    extended = AgentCard(signatures=[{"protected": "e30", "signature": "c2ln"}])
    extended.MergeFrom(card)
    # With no sender, it keeps webhooks and never calls them.
    webhooks = InMemoryPushNotificationConfigStore()
    handler = DefaultRequestHandler(
        Actor(0, None), InMemoryTaskStore(), card, push_config_store=webhooks, extended_agent_card=extended
    )
    app = build(
        card, handler, lifespan=lambda _: serve_grpc(grpc_server(given.log, given.gzip), handler, given.grpc_port)
    )
    app.add_middleware(CORSMiddleware, ["http://app.example"], allow_methods=["*"], allow_headers=["*"])
    uvicorn.run(app, port=given.port, log_level="warning", timeout_graceful_shutdown=1)


if __name__ == "__main__":
    main()
