"""An AgentOS with its A2A interface that follows the dialogue. Its database is in the working directory."""

import argparse
import json
import re
import uuid
from collections.abc import AsyncIterator, Iterator

import dialogue
import uvicorn
from agno.agent import Agent
from agno.db.sqlite import SqliteDb
from agno.models.base import Model
from agno.models.message import Message
from agno.models.response import ModelResponse
from agno.os import AgentOS


class ScriptedModel(Model):
    def invoke(self, messages: list[Message], **_) -> ModelResponse:
        user_turns = [message.get_content_string() for message in messages if message.role == "user"] or [""]
        if dialogue.needs_weather(user_turns, tool_answered=messages[-1].role == "tool"):
            function = {"name": "get_weather", "arguments": json.dumps(dialogue.WEATHER_ARGUMENTS)}
            call = {"id": str(uuid.uuid4()), "type": "function", "function": function}
            return ModelResponse(role="assistant", tool_calls=[call])
        return ModelResponse(role="assistant", content=dialogue.answer(user_turns))

    def invoke_stream(self, messages: list[Message], **_) -> Iterator[ModelResponse]:
        whole = self.invoke(messages)
        if whole.tool_calls:
            yield whole
            return
        for word in re.findall(r"\S+\s*", whole.content):
            yield ModelResponse(role="assistant", content=word)

    async def ainvoke(self, messages: list[Message], **_) -> ModelResponse:
        return self.invoke(messages)

    async def ainvoke_stream(self, messages: list[Message], **_) -> AsyncIterator[ModelResponse]:
        for piece in self.invoke_stream(messages):
            yield piece

    def _parse_provider_response(self, response: ModelResponse, **_) -> ModelResponse:
        return response

    def _parse_provider_response_delta(self, response: ModelResponse) -> ModelResponse:
        return response


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, required=True)
    port = parser.parse_args().port
    agent = Agent(
        id="weather",
        name="weather",
        model=ScriptedModel(id="scripted"),
        tools=[dialogue.get_weather],
        db=SqliteDb(db_file="agno.db"),
        add_history_to_context=True,
        num_history_runs=1000,
        telemetry=False,
    )
    uvicorn.run(AgentOS(agents=[agent], a2a_interface=True, telemetry=False).get_app(), host="127.0.0.1", port=port)


if __name__ == "__main__":
    main()
