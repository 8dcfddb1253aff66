//! What agents built on ADK add to A2A's parts: drafts, reasoning, tool calls and confirmations.
//! kagent's agents write the same keys with a prefix of their own, also where they run without kagent.

use super::turn::Part;
use crate::model::json::{Node, Object, first_text};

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

fn is_marked(holder: &Object<'_>, keys: [&str; 2]) -> bool {
    let metadata = holder.get("metadata").object();
    keys.iter().any(|key| metadata.get(key).is_true())
}

pub(super) fn is_thought(part: &Object<'_>) -> bool {
    is_marked(part, ["kagent_thought", "adk_thought"])
}

pub(super) fn is_partial(message: &Object<'_>) -> bool {
    is_marked(message, ["kagent_adk_partial", "adk_partial"])
}

fn confirmation(request: Node<'_>) -> Part {
    let call = request.get("originalFunctionCall").object();
    Part::Confirmation { name: first_text(&call, &["name"]).unwrap_or_default(), arguments: call.get("args").into() }
}

pub(super) fn data_contents(part: &Object<'_>) -> Vec<Part> {
    let (data, kind) = (part.get("data"), first_text(&part.get("metadata").object(), &["kagent_type", "adk_type"]));
    let members = data.object();
    let (name, arguments) = (first_text(&members, &["name"]).unwrap_or_default(), members.get("args"));
    let (first, shown): (Part, &[&str]) = match (kind.as_deref(), first_text(&members, &["decision_type"])) {
        (Some("function_call"), _) if name == "adk_request_confirmation" => {
            // What a sub-agent asks to run is what a yes would really allow.
            let nested = arguments.get("toolConfirmation").get("payload").get("hitl_parts").items();
            return std::iter::once(arguments).chain(nested).map(confirmation).collect();
        }
        (Some("function_call"), _) => return vec![Part::ToolCall { name, arguments: arguments.into() }],
        (Some("function_response"), _) => {
            (Part::ToolResult { name, result: members.get("response").into() }, &["id", "name", "response"])
        }
        (_, Some(decision)) if ["approve", "reject", "batch"].contains(&&*decision) => {
            (Part::Decision { decision }, &["decision_type"])
        }
        _ => return vec![Part::Data { data: data.into() }],
    };
    let has_more = data.members().any(|(key, value)| !shown.contains(&&*key) && !value.is_null());
    std::iter::once(first).chain(has_more.then(|| Part::Data { data: data.into() })).collect()
}
