//! The few answers that do not reach the client as the backend gave them.

use bytes::Bytes;
use http::header;
use pingora_http::ResponseHeader;
use serde_json::{Map, Value};

use super::exchange::Exchange;
use super::task_list::{filter_protobuf_tasks, filter_tasks};
use crate::a2a::card::Addresses;
use crate::a2a::grpc::card;
use crate::a2a::grpc::methods::Method;
use crate::backend::Handling;
use crate::model::{AgentRef, Operation, Refusal};
use crate::sharing::{grants, received};

pub async fn rewrite(exchange: &Exchange<'_>, head: &mut ResponseHeader, body: Bytes) -> Result<Bytes, Refusal> {
    let Exchange { sharing, request, intent, .. } = exchange;
    if let Some(method) = exchange.grpc_method() {
        return rewrite_protobuf(exchange, method, body).await;
    }
    let rewritten = match (exchange.handling, intent.operation, &intent.agent) {
        (Handling::Filter(filter), ..) => filter.filter(request, intent, &sharing.agents, &body).await?,
        (_, Operation::Preflight, _) => Some(String::new()),
        (_, Operation::MaybeListTasks, _) => match filter_tasks(exchange, &body).await {
            Err(refusal) if refusal.code == "backend_error" => None,
            outcome => outcome?,
        },
        (_, Operation::ListTasks, _) => filter_tasks(exchange, &body).await?,
        (_, operation @ (Operation::CreateAgent | Operation::DeleteAgent), Some(agent)) => {
            if !exchange.authorization.keeps_grants {
                grants::reset(sharing, &request.caller, agent, operation == Operation::CreateAgent).await?;
            }
            None
        }
        (_, Operation::ListAgentSessions, Some(agent)) => Some(with_shared_sessions(exchange, agent, &body).await?),
        _ => {
            if exchange.site.public_url.is_none() {
                let _ = head.append_header(header::VARY, "X-Forwarded-Host, X-Forwarded-Proto, X-Forwarded-Prefix");
            }
            advertise(exchange, &body).await?
        }
    };
    Ok(rewritten.map_or(body, Bytes::from))
}

async fn rewrite_protobuf(exchange: &Exchange<'_>, method: &Method, body: Bytes) -> Result<Bytes, Refusal> {
    let rewritten = match method.operation {
        _ if body.is_empty() => return Ok(body),
        Operation::ListTasks => filter_protobuf_tasks(exchange, &body).await?,
        _ => card::rewrite(method, &body, |card| point_at_us(exchange, card)),
    };
    rewritten
        .map(Bytes::from)
        .ok_or_else(|| Refusal::backend_error("The backend's answer is not this method's message."))
}

fn point_at_us(exchange: &Exchange<'_>, card: &mut Map<String, Value>) {
    let addresses =
        Addresses { public: &exchange.site.public_address(exchange.request), mount: &exchange.upstream.http.url.path };
    exchange.sharing.backend.routes.advertise(exchange.request, card, &addresses);
}

async fn with_shared_sessions(exchange: &Exchange<'_>, agent: &AgentRef, body: &[u8]) -> Result<String, Refusal> {
    let mut answer: Map<String, Value> = serde_json::from_slice(body).map_err(Refusal::unreadable_answer)?;
    let own = answer.get_mut("data").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default();
    let sessions = received::sidebar(exchange.sharing, &exchange.request.caller, agent, own).await;
    if !sessions.is_empty() || answer.contains_key("data") {
        answer.insert("data".into(), sessions.into());
    }
    Ok(Value::from(answer).to_string())
}

/// `None` for an answer that is no card, as its path only looks like one.
async fn advertise(exchange: &Exchange<'_>, body: &[u8]) -> Result<Option<String>, Refusal> {
    let (request, routes) = (exchange.request, &exchange.sharing.backend.routes);
    let mut answer: Value = serde_json::from_slice(body).unwrap_or_default();
    if exchange.intent.operation == Operation::GetCard {
        routes.note_card(request, &answer).await?;
    }
    if !answer.is_object() {
        return Ok(None);
    }
    let card = if exchange.is_json_rpc() { answer.get_mut("result") } else { Some(&mut answer) };
    if let Some(Value::Object(card)) = card {
        point_at_us(exchange, card);
    }
    Ok(Some(answer.to_string()))
}
