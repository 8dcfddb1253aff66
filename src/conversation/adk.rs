//! What agents built on ADK add to A2A's parts: drafts, reasoning, tool calls and confirmations.
//! kagent's agents write the same keys with a prefix of their own, also where they run without kagent.

use super::turn::{Call, Part};
use crate::model::json::{Json, Node, Object, first_text};

pub(super) const CONFIRMATION: &str = "adk_request_confirmation";
pub(super) const ASK_USER: &str = "ask_user";

/// The task that a stream's event is about, and its text if that is a piece of a message that an
/// ADK agent is still writing.
pub fn draft_piece(event: Node<'_>) -> (String, Option<String>) {
    let update = event.get("result").or(event);
    let update = update.get("statusUpdate").or(update).object();
    let message = update.get("status").get("message").object();
    let spoken = message.get("parts").items().map(Node::object).filter(|part| !is_thought(part));
    let piece = is_partial(&message).then(|| spoken.filter_map(|part| first_text(&part, &["text"])).collect());
    (first_text(&update, &["taskId"]).unwrap_or_default(), piece)
}

fn is_marked(holder: &Object<'_>, keys: &[&str]) -> bool {
    let metadata = holder.get("metadata").object();
    keys.iter().any(|key| metadata.get(key).is_true())
}

pub(super) fn is_thought(part: &Object<'_>) -> bool {
    is_marked(part, &["kagent_thought", "adk_thought", "kagent.dev/a2a/thought"])
}

pub(super) fn is_partial(message: &Object<'_>) -> bool {
    is_marked(message, &["kagent_adk_partial", "adk_partial"])
}

/// The agent that a message or artifact with these members is from.
pub(super) fn author_of(members: &Json) -> Option<String> {
    let name = first_text(&members.node().get("metadata").object(), &["kagent_author", "adk_author"]);
    name.filter(|name| name.len() <= 200 && name != "user")
}

fn confirmation(request: Node<'_>) -> Part {
    let call = request.get("originalFunctionCall").object();
    Part::Confirmation { name: first_text(&call, &["name"]).unwrap_or_default(), arguments: call.get("args").into() }
}

/// `None` if the part has none of ADK's or kagent's marks.
pub(super) fn data_contents(part: &Object<'_>) -> Option<Vec<Part>> {
    let (data, kind) = (
        part.get("data"),
        first_text(&part.get("metadata").object(), &["kagent_type", "adk_type", "kagent.dev/a2a/part-type"]),
    );
    let members = data.object();
    let (name, arguments) = (first_text(&members, &["name"]).unwrap_or_default(), members.get("args"));
    let call_id = first_text(&members, &["id"]);
    let (parts, shown): (Vec<Part>, &[&str]) = match (kind.as_deref(), first_text(&members, &["decision_type"])) {
        (Some("function_call"), _) if name == CONFIRMATION => {
            // What a sub-agent asks to run is what a yes would really allow.
            let nested = arguments.get("toolConfirmation").get("payload").get("hitl_parts").items();
            return Some(std::iter::once(arguments).chain(nested).map(confirmation).collect());
        }
        (Some("function_call"), _) => return Some(vec![Part::ToolCall { name, arguments: arguments.into(), call_id }]),
        (Some("function_response"), _) => {
            let result = members.get("response");
            let decision = decision_in(result).filter(|_| name == CONFIRMATION);
            (
                vec![decision.unwrap_or(Part::ToolResult { name, result: result.into(), call_id })],
                &["id", "name", "response"],
            )
        }
        (_, Some(decision)) if ["approve", "reject", "batch"].contains(&&*decision) => {
            match answers_in(members.get("ask_user_answers")).filter(|_| decision == "approve") {
                Some(text) => (vec![Part::Text { text }], &["decision_type", "ask_user_answers"]),
                None => (vec![Part::Decision { decision }], &["decision_type"]),
            }
        }
        _ => return None,
    };
    let has_more = members.members().any(|(key, _)| !shown.contains(&key));
    Some(parts.into_iter().chain(has_more.then(|| Part::Data { data: data.into() })).collect())
}

/// Only a plain yes or no, so that nothing else in it goes unseen.
fn decision_in(response: Node<'_>) -> Option<Part> {
    let decision = match Vec::from_iter(response.object().members().map(|(key, value)| (key, value.json())))[..] {
        [("confirmed", "true")] => "approve",
        [("confirmed", "false")] => "reject",
        _ => return None,
    };
    Some(Part::Decision { decision: decision.into() })
}

/// The answers to kagent's `ask_user`, one on each line, if they are nothing but text.
pub(super) fn answers_in(answers: Node<'_>) -> Option<String> {
    let line = |answer: Node<'_>| {
        let chosen = Some(answer.get("answer")).filter(|chosen| chosen.is_array() && answer.members().count() == 1)?;
        Some(chosen.items().map(|choice| choice.text().map(String::from)).collect::<Option<Vec<_>>>()?.join(", "))
    };
    Some(answers.items().map(line).collect::<Option<Vec<_>>>()?.join("\n")).filter(|text| !text.trim().is_empty())
}

/// A call that plain ADK waits for the response to. kagent's agents take a decision instead.
pub(super) fn open_call(part: Node<'_>) -> Option<Call> {
    let (data, metadata) = (part.get("data").object(), part.get("metadata").object());
    let is_call = first_text(&metadata, &["adk_type"]).as_deref() == Some("function_call");
    let (id, name) = (first_text(&data, &["id"])?, first_text(&data, &["name"])?);
    let waits = name == CONFIRMATION || metadata.get("adk_is_long_running").is_true();
    (is_call && waits && metadata.get("kagent_type").is_null()).then_some(Call { id, name })
}
