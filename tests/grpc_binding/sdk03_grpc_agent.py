"""An agent on a2a-sdk 0.3 that speaks only gRPC. It says what support/grpc_agent.py says."""

import argparse
import asyncio
import base64
import hashlib
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import grpc
from a2a.grpc.a2a_pb2_grpc import add_A2AServiceServicer_to_server
from a2a.server.agent_execution import AgentExecutor
from a2a.server.request_handlers import DefaultRequestHandler, GrpcHandler
from a2a.server.tasks import InMemoryTaskStore, TaskUpdater
from a2a.types import AgentCapabilities, AgentCard, Part, TaskState, TextPart
from a2a.utils import get_file_parts, new_task


def text(words):
    return [Part(root=TextPart(text=words))]


class Parrot(AgentExecutor):
    turns = Counter()

    async def execute(self, context, event_queue):
        task = context.current_task or new_task(context.message)
        if not context.current_task:
            await event_queue.enqueue_event(task)
        updater, said = TaskUpdater(event_queue, task.id, task.context_id), context.get_user_input()
        await updater.start_work()
        if said == "restart":
            question = updater.new_agent_message(text("May I restart the pod?"))
            return await updater.update_status(TaskState.input_required, question, final=True)
        if said == "slow":
            await asyncio.sleep(120)
        if context.current_task:
            answer = "The pod was restarted"
        elif files := get_file_parts(context.message.parts):
            answer = f"{files[0].name} {hashlib.sha256(base64.b64decode(files[0].bytes, validate=True)).hexdigest()}"
        else:
            self.turns[task.context_id] += 1
            sender = (context.message.metadata or {}).get("initiated_by", "the owner")
            answer = f"Turn {self.turns[task.context_id]}, initiated by {sender}. You said: {said}"
        for index, piece in enumerate((answer[:5], answer[5:])):
            await updater.add_artifact(text(piece), artifact_id="answer", append=index > 0)
        await updater.complete()

    async def cancel(self, context, event_queue):
        await TaskUpdater(event_queue, context.task_id, context.context_id).cancel()


def serve_card(card, port):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if self.path != "/.well-known/agent-card.json":
                return self.send_error(404)
            body = card.model_dump_json(exclude_none=True).encode()
            head = b"HTTP/1.0 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n" % len(body)
            return self.wfile.write(head + body)

    threading.Thread(target=ThreadingHTTPServer(("127.0.0.1", port), Handler).serve_forever, daemon=True).start()


async def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int)
    parser.add_argument("--grpc-port", type=int)
    given = parser.parse_args()
    card = AgentCard(
        name="Parrot",
        description="Repeats what it is told.",
        url=f"127.0.0.1:{given.grpc_port}",
        preferred_transport="GRPC",
        version="1",
        capabilities=AgentCapabilities(streaming=True),
        default_input_modes=["text"],
        default_output_modes=["text"],
        skills=[],
    )
    server = grpc.aio.server()
    add_A2AServiceServicer_to_server(GrpcHandler(card, DefaultRequestHandler(Parrot(), InMemoryTaskStore())), server)
    server.add_insecure_port(card.url)
    await server.start()
    serve_card(card, given.port)
    await server.wait_for_termination()


if __name__ == "__main__":
    asyncio.run(main())
