"""A visitor on a2a-sdk 0.3. tests/test_clients.py describes the arguments and the output."""

import asyncio
import json
import sys
import uuid

import grpc
import httpx
from a2a.client import A2ACardResolver, A2AClientError, ClientConfig, ClientFactory
from a2a.types import Message, Role, TaskArtifactUpdateEvent, TaskIdParams, TaskQueryParams, TextPart
from python_channel import channel_with


def report(step, task, update=None):
    # The SDK folds each update into the task, which would hide whether the answer came in pieces.
    if isinstance(update, TaskArtifactUpdateEvent):
        state, artifacts = "", [update.artifact]
    else:
        state, artifacts = task.status.state.value, [] if update else task.artifacts or []
    text = "".join(part.root.text for artifact in artifacts for part in artifact.parts)
    print(json.dumps({"step": step, "task": task.id, "state": state, "text": text}))
    return task.id


async def main(url, binding, user, token, context):
    headers = {"X-User-Id": user, "X-Share-Token": token}
    async with httpx.AsyncClient(headers=headers, timeout=30, trust_env=False) as http:
        card = await A2ACardResolver(http, url).get_agent_card()

        def connect(**options):
            config = ClientConfig(httpx_client=http, supported_transports=[binding], **options)
            config.grpc_channel_factory = channel_with(headers)
            return ClientFactory(config).create(card)

        async def say(step, text, **options):
            message = Message(
                message_id=str(uuid.uuid4()), context_id=context, role=Role.user, parts=[TextPart(text=text)]
            )
            task = None
            try:
                async for event in connect(**options).send_message(message):
                    task = report(step, *event)
            except (A2AClientError, grpc.RpcError) as error:
                print(json.dumps({"step": step, "error": str(error)}))
            return task

        sent = await say("send", "sent", streaming=False)
        await say("stream", "streamed")
        if not sent:
            return
        client = connect()
        report("get", await client.get_task(TaskQueryParams(id=sent)))

        slow = await say("start", "slow", streaming=False, polling=True)
        events = client.resubscribe(TaskIdParams(id=slow))
        report("subscribe", *await anext(events))
        report("cancel", await client.cancel_task(TaskIdParams(id=slow)))
        async for event in events:
            report("subscribe", *event)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
