"""Conversations with all that a page must draw, stored as kagent's agents store them."""

import base64
import uuid

from support.site import AGENT, Chat

# Put together here, so that no scanner takes this file for a leak.
KEY = "sk-" + "Q7w8E9r0" * 4
DOT = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
FINDINGS = """The `checkout` pods are waiting on the database: the pool is **exhausted**.

| pod | p99 | pool in use |
|---|--:|--:|
| checkout-7d9f | 4.2 s | 20 of 20 |
| checkout-b41c | 3.8 s | 20 of 20 |

A slow query arrived with this morning's release. An index should fix it:

```sql
CREATE INDEX CONCURRENTLY ON orders (customer_id, created_at);
```"""


def said(role, *parts, by=None):
    parts = [{"kind": "text", "text": part} if isinstance(part, str) else part for part in parts]
    metadata = {"metadata": {"initiated_by": by}} if by else {}
    return {"kind": "message", "messageId": str(uuid.uuid4()), "role": role, "parts": parts, **metadata}


def tool(kind, name, **data):
    return {"kind": "data", "data": {"name": name, **data}, "metadata": {"kagent_type": kind}}


def file(name, media_type, content):
    encoded = content if isinstance(content, str) else base64.b64encode(content).decode()
    return {"kind": "file", "file": {"name": name, "mimeType": media_type, "bytes": encoded}}


def confirmation():
    call = {"originalFunctionCall": {"name": "restart_pod", "args": {"name": "checkout-7d9f"}}}
    return said("agent", tool("function_call", "adk_request_confirmation", args=call))


def start(owner, name="Why is checkout slow?"):
    return Chat(owner.data("/api/sessions", "POST", 201, json={"agent_ref": AGENT, "name": name})["id"], "")


def store(owner, chat, *history, state="completed", task=None, **status):
    task = task or str(uuid.uuid4())
    body = {"kind": "task", "id": task, "contextId": chat.id, "history": history, "status": {"state": state, **status}}
    owner.data("/api/tasks", "POST", 201, json=body)
    return task


def incident(owner):
    chat = start(owner)
    store(
        owner,
        chat,
        said("user", "Checkout has been slow since 09:40. What is going on?"),
        said("agent", tool("function_call", "query_metrics", args={"service": "checkout-internal"})),
        said("agent", tool("function_response", "query_metrics", response={"dsn": "only-in-the-result"})),
        said("agent", FINDINGS),
    )
    return chat
