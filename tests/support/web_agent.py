"""The example agent, with what people put around one: CORS, and a check of Host."""

import argparse
import sys

import uvicorn
from a2a.server.request_handlers import DefaultRequestHandler
from a2a.server.tasks import InMemoryTaskStore
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.responses import PlainTextResponse
from starlette.routing import Route

sys.path.insert(0, "examples")
from agent import Parrot, build, describe  # noqa: E402

parser = argparse.ArgumentParser()
for flag in ("--port", "--origin", "--host"):
    parser.add_argument(flag)
given = parser.parse_args()
card = describe(f"http://127.0.0.1:{given.port}")
app = build(card, DefaultRequestHandler(Parrot(0, None), InMemoryTaskStore(), card))
app.routes[0].routes.append(Route("/whence/", lambda request: PlainTextResponse(request.client.host)))
if given.origin:
    app.add_middleware(CORSMiddleware, allow_origins=[given.origin], allow_methods=["*"], allow_credentials=True)
if given.host:
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=[given.host])
uvicorn.run(app, port=int(given.port), log_level="warning", timeout_graceful_shutdown=1)
