//! What the agents of kagent 1.x add to A2A: an order for a task's messages and artifacts, and confirmations in metadata.

use chrono::{DateTime, Utc};
use serde_json::{Value, json};

use super::adk::{ASK_USER, answers_in};
use super::item::{Item, Kind};
use super::turn::Part;
use crate::model::json::{Json, Node, first_text};

/// The extension, and the key of its metadata.
pub const CONFIRMATIONS: &str = "https://kagent.dev/extensions/hitl/v1";

/// Leaves them as they are unless each has its place.
pub(super) fn put_in_order(items: &mut [Item]) {
    let place = |item: &Item| {
        item.rest.node().get("metadata").get("kagent.dev/a2a/timeline-position").text()?.parse::<DateTime<Utc>>().ok()
    };
    if items.iter().all(|item| place(item).is_some()) {
        items.sort_by_cached_key(place);
    }
}

/// Those that wait for approval. If a sub-agent asks, `tools` has only the call to that agent.
fn waiting_tools(request: Node<'_>) -> Node<'_> {
    let nested = request.get("nested");
    if nested.is_null() { request } else { nested }.get("tools")
}

/// What a message asks or answers beside its parts.
pub(super) fn confirmation_parts(item: &Item) -> Vec<Part> {
    let payload = item.rest.node().get("metadata").get(CONFIRMATIONS);
    let asked = |tool: Node<'_>| Part::Confirmation {
        name: first_text(&tool.object(), &["name"]).unwrap_or_default(),
        arguments: tool.get("args").into(),
    };
    match (item.kind, payload.get("type").text().as_deref()) {
        (Kind::Agent, Some("tool_approval_request")) => waiting_tools(payload).items().map(asked).collect(),
        (Kind::Agent, Some("ask_user_request")) => {
            let arguments = Json::of_members([("questions", payload.get("questions").into())]);
            vec![Part::Confirmation { name: ASK_USER.into(), arguments }]
        }
        (Kind::User, Some("tool_approval_response")) => {
            let given = Vec::from_iter(payload.get("approvals").items().map(|it| it.get("approved").is_true()));
            let decision = match (given.contains(&true), given.contains(&false)) {
                (true, false) => "approve",
                (false, _) => "reject",
                (true, true) => "batch",
            };
            vec![Part::Decision { decision: decision.into() }]
        }
        (Kind::User, Some("ask_user_response")) if answers_in(payload.get("answers")) == Some(item.text()) => {
            Vec::new()
        }
        _ if payload.is_null() => Vec::new(),
        _ => vec![Part::Data { data: payload.into() }],
    }
}

/// The words and the metadata that give a waiting task the `decision` of a page. `None` if it asks for no such thing.
pub fn confirmation_response(task: Node<'_>, decision: &Value) -> Option<(String, Value)> {
    let request = task.get("status").get("message").get("metadata").get(CONFIRMATIONS);
    let (approved, answers) = (decision["decision_type"].as_str()? == "approve", &decision["ask_user_answers"]);
    match &*request.get("type").text()? {
        "tool_approval_request" => {
            let approval = |tool: Node<'_>| json!({"id": tool.get("id").text(), "approved": approved});
            let approvals = Value::from_iter(waiting_tools(request).items().map(approval));
            Some((
                if approved { "Yes" } else { "No" }.into(),
                json!({"type": "tool_approval_response", "approvals": approvals}),
            ))
        }
        "ask_user_request" => Some((
            answers_in(Json::of(answers).node())?,
            json!({"type": "ask_user_response", "id": request.get("id").text(), "answers": answers}),
        )),
        _ => None,
    }
}
