"""A graph for `langgraph dev` that follows the dialogue."""

import uuid

import dialogue
from langchain_core.messages import AIMessage
from langgraph.graph import START, MessagesState, StateGraph
from langgraph.prebuilt import ToolNode, tools_condition


def model(state: MessagesState) -> MessagesState:
    messages = state["messages"]
    user_turns = [message.text for message in messages if message.type == "human"] or [""]
    if dialogue.needs_weather(user_turns, tool_answered=messages[-1].type == "tool"):
        call = {"id": str(uuid.uuid4()), "name": "get_weather", "args": dialogue.WEATHER_ARGUMENTS}
        return {"messages": [AIMessage("", tool_calls=[call])]}
    return {"messages": [AIMessage(dialogue.answer(user_turns))]}


graph = (
    StateGraph(MessagesState)
    .add_node("model", model)
    .add_node("tools", ToolNode([dialogue.get_weather]))
    .add_edge(START, "model")
    .add_conditional_edges("model", tools_condition)
    .add_edge("tools", "model")
    .compile()
)
