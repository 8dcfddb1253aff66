"""A small streaming A2A agent on the official SDK. It needs no model.

It repeats what it is told, word by word, and says who initiated the turn.
"Why is checkout slow?" makes it play through an incident, with a tool call and a confirmation.
"slow" makes it think in silence for two minutes, or until the task is cancelled.
"Share this" makes it ask the proxy for a link over MCP, if it was started with --share-tools.
"""

import argparse
import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import grpc
import httpx2
import incident
import uvicorn
from a2a.compat.v0_3 import a2a_v0_3_pb2_grpc
from a2a.compat.v0_3.grpc_handler import CompatGrpcHandler
from a2a.helpers import new_task_from_user_message, new_text_part
from a2a.server.agent_execution import AgentExecutor, RequestContext
from a2a.server.events import EventQueue
from a2a.server.request_handlers import DefaultRequestHandler, GrpcHandler, RequestHandler
from a2a.server.routes import create_agent_card_routes, create_jsonrpc_routes, create_rest_routes
from a2a.server.tasks import InMemoryTaskStore, TaskUpdater
from a2a.types import AgentCapabilities, AgentCard, AgentInterface, AgentSkill, a2a_pb2_grpc
from mcp import Client
from mcp.client.streamable_http import streamable_http_client
from starlette.applications import Starlette
from starlette.routing import Mount
from starlette.types import Lifespan


async def share(tools_url: str, user: str, session: str) -> str:
    headers = {"X-Agent-Name": "default/agent", "X-User-Id": user, "X-Session-Id": session}
    async with (
        httpx2.AsyncClient(headers=headers, trust_env=False) as http,
        Client(streamable_http_client(tools_url, http_client=http)) as tools,
    ):
        result = (await tools.call_tool("create_share_link")).structured_content or {}
    return f"Here is a read-only link: {result['url']}" if "url" in result else f"I cannot. {result.get('error')}"


class Parrot(AgentExecutor):
    def __init__(self, pause: float, tools_url: str | None) -> None:
        self.pause = pause
        self.tools_url = tools_url
        self.turns: Counter[str] = Counter()

    async def execute(self, context: RequestContext, event_queue: EventQueue) -> None:
        message = context.message
        if message is None:
            return
        task = context.current_task or new_task_from_user_message(message)
        if context.current_task is None:
            await event_queue.enqueue_event(task)
        updater = TaskUpdater(event_queue, task.id, task.context_id)
        await updater.start_work()

        said = context.get_user_input()
        if said == "slow":
            await asyncio.sleep(120)
        self.turns[task.context_id] += 1
        if said.lower().startswith(incident.QUESTION):
            return await incident.investigate(updater, self.pause)
        if context.current_task is not None:
            return await incident.conclude(updater, message, self.pause)
        sender = message.metadata.fields.get("initiated_by")
        initiator = sender.string_value if sender else "the owner"
        answer = f"Turn {self.turns[task.context_id]}, initiated by {initiator}. You said: {said}"
        if self.tools_url and said.lower().startswith("share this"):
            user = context.call_context.state["headers"].get("x-user-id", "")
            answer = await share(self.tools_url, user, task.context_id)
        words = answer.split(" ", 40)
        for index, word in enumerate(words):
            last = index == len(words) - 1
            part = new_text_part(word if last else f"{word} ")
            await updater.add_artifact([part], artifact_id="answer", append=index > 0, last_chunk=last)
            await asyncio.sleep(self.pause)
        await updater.complete()

    async def cancel(self, context: RequestContext, event_queue: EventQueue) -> None:
        await TaskUpdater(event_queue, context.task_id or "", context.context_id or "").cancel()


def describe(url: str, grpc_port: int | None = None) -> AgentCard:
    addresses = {"JSONRPC": f"{url}/", "HTTP+JSON": f"{url}/rest"}
    if grpc_port:
        addresses["GRPC"] = f"127.0.0.1:{grpc_port}"
    return AgentCard(
        name="Parrot",
        description="Repeats what it is told, and says who initiated the turn.",
        version="1.0.0",
        capabilities=AgentCapabilities(streaming=True),
        default_input_modes=["text/plain"],
        default_output_modes=["text/plain"],
        skills=[AgentSkill(id="repeat", name="Repeat", description="Repeats a message.", tags=["example"])],
        supported_interfaces=[
            AgentInterface(url=address, protocol_binding=binding, protocol_version=version)
            for binding, address in addresses.items()
            for version in ("1.0", "0.3")
        ],
    )


@asynccontextmanager
async def serve_grpc(server: grpc.aio.Server, handler: RequestHandler, port: int) -> AsyncIterator[None]:
    a2a_pb2_grpc.add_A2AServiceServicer_to_server(GrpcHandler(handler), server)  # type: ignore[no-untyped-call]
    a2a_v0_3_pb2_grpc.add_A2AServiceServicer_to_server(CompatGrpcHandler(handler), server)  # type: ignore[no-untyped-call]
    server.add_insecure_port(f"127.0.0.1:{port}")
    await server.start()
    yield
    await server.stop(None)


def build(
    card: AgentCard, handler: RequestHandler, mount: str = "", lifespan: Lifespan[Starlette] | None = None
) -> Starlette:
    routes = [
        *create_agent_card_routes(card),
        *create_jsonrpc_routes(handler, "/", enable_v0_3_compat=True),
        Mount("/rest", routes=create_rest_routes(handler, enable_v0_3_compat=True)),
    ]
    return Starlette(routes=[Mount(mount, routes=routes)], lifespan=lifespan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=9999)
    parser.add_argument("--grpc-port", type=int, help="also serve gRPC, on this port")
    parser.add_argument("--mount", default="", help="a path to serve under, such as /agents/parrot")
    parser.add_argument("--pause", type=float, default=0.05, help="seconds between words")
    parser.add_argument("--share-tools", metavar="URL", help="the proxy's /share/mcp")
    args = parser.parse_args()
    card = describe(f"http://127.0.0.1:{args.port}{args.mount}", args.grpc_port)
    handler = DefaultRequestHandler(Parrot(args.pause, args.share_tools), InMemoryTaskStore(), card)
    lifespan = (lambda _: serve_grpc(grpc.aio.server(), handler, args.grpc_port)) if args.grpc_port else None
    app = build(card, handler, args.mount, lifespan)
    uvicorn.run(app, host="127.0.0.1", port=args.port, log_level="warning", timeout_graceful_shutdown=1)


if __name__ == "__main__":
    main()
