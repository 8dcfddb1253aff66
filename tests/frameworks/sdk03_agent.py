"""An agent on a2a-sdk 0.3, in which whoever subscribes to a task also saves it.

It streams its answer word by word, as status messages and as pieces of an artifact.
"""

import argparse
import asyncio

import uvicorn
from a2a.server.agent_execution import AgentExecutor
from a2a.server.apps import A2AStarletteApplication
from a2a.server.request_handlers import DefaultRequestHandler
from a2a.server.tasks import InMemoryTaskStore, TaskUpdater
from a2a.types import AgentCapabilities, AgentCard, Part, TaskState, TextPart
from a2a.utils import new_task

WORDS = 10


class Talker(AgentExecutor):
    async def execute(self, context, event_queue):
        task = new_task(context.message)
        await event_queue.enqueue_event(task)
        updater = TaskUpdater(event_queue, task.id, task.context_id)
        for number in range(WORDS):
            parts = [Part(root=TextPart(text=f"word{number} "))]
            await updater.update_status(TaskState.working, updater.new_agent_message(parts))
            await updater.add_artifact(parts, artifact_id="answer", append=number > 0)
            await asyncio.sleep(0.1)
        await updater.complete()

    async def cancel(self, context, event_queue):
        await TaskUpdater(event_queue, context.task_id, context.context_id).cancel()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, required=True)
    port = parser.parse_args().port
    card = AgentCard(
        name="talker",
        description="Says ten words.",
        url=f"http://127.0.0.1:{port}/",
        version="1",
        capabilities=AgentCapabilities(streaming=True),
        default_input_modes=["text"],
        default_output_modes=["text"],
        skills=[],
    )
    app = A2AStarletteApplication(card, DefaultRequestHandler(Talker(), InMemoryTaskStore())).build()
    uvicorn.run(app, host="127.0.0.1", port=port, log_level="warning", timeout_graceful_shutdown=1)


if __name__ == "__main__":
    main()
