"""A visitor on a2a-sdk 1.x. tests/test_clients.py describes the arguments and the output."""

import asyncio
import json
import sys
import uuid

import httpx
from a2a.client import A2ACardResolver, ClientConfig, ClientFactory
from a2a.types import (
    CancelTaskRequest,
    GetTaskRequest,
    Message,
    Part,
    Role,
    SendMessageRequest,
    SubscribeToTaskRequest,
    TaskState,
)
from a2a.utils.errors import A2AError
from python_channel import channel_with


def report(step, task, status=None, artifacts=()):
    text = "".join(part.text for artifact in artifacts for part in artifact.parts)
    state = TaskState.Name(status.state) if status else ""
    print(json.dumps({"step": step, "task": task, "state": state, "text": text}))
    return task


def report_task(step, task):
    return report(step, task.id, task.status, task.artifacts)


def report_event(step, event):
    if event.HasField("status_update"):
        return report(step, event.status_update.task_id, event.status_update.status)
    if event.HasField("artifact_update"):
        return report(step, event.artifact_update.task_id, artifacts=[event.artifact_update.artifact])
    return report_task(step, event.task)


async def main(url, binding, user, token, context):
    headers = {"X-User-Id": user, "X-Share-Token": token}
    async with httpx.AsyncClient(headers=headers, timeout=30, trust_env=False) as http:
        card = await A2ACardResolver(http, url).get_agent_card()

        def connect(**options):
            config = ClientConfig(httpx_client=http, supported_protocol_bindings=[binding], **options)
            config.grpc_channel_factory = channel_with(headers)
            return ClientFactory(config).create(card)

        async def say(step, text, **options):
            message = Message(
                message_id=str(uuid.uuid4()), context_id=context, role=Role.ROLE_USER, parts=[Part(text=text)]
            )
            task = None
            try:
                async for event in connect(**options).send_message(SendMessageRequest(message=message)):
                    task = report_event(step, event)
            except A2AError as error:
                print(json.dumps({"step": step, "error": str(error)}))
            return task

        sent = await say("send", "sent", streaming=False)
        await say("stream", "streamed")
        if not sent:
            return
        client = connect()
        report_task("get", await client.get_task(GetTaskRequest(id=sent)))

        slow = await say("start", "slow", streaming=False, polling=True)
        events = client.subscribe(SubscribeToTaskRequest(id=slow))
        report_event("subscribe", await anext(events))
        report_task("cancel", await client.cancel_task(CancelTaskRequest(id=slow)))
        async for event in events:
            report_event("subscribe", event)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
