//! Classifies a request to kagent.

use async_trait::async_trait;
use bytes::Bytes;
use pingora_core::protocols::http::ServerSession;
use serde_json::{Map, Value};

use super::agent_filter::AgentFilter;
use super::controller::Kagent;
use super::manifest::Manifest;
use super::route_table::{Route, agent_route, route};
use super::session_editor::SessionEditor;
use crate::a2a::card::Addresses;
use crate::a2a::error::Dialect;
use crate::a2a::request::ScannedBody;
use crate::a2a::route::{A2aPath, intent_from};
use crate::backend::classified::{Classified, Handling};
use crate::backend::reader::{Body, RequestReader, ambiguous_path, dialect_at};
use crate::backend::traits::Routes;
use crate::http::grpc::Protocol;
use crate::http::request::Request;
use crate::model::{Binding, Intent, Operation, Refusal};

fn route_of(reader: RequestReader<'_>, segments: &[&str]) -> Result<Route, Refusal> {
    let method = reader.request.method();
    let by_agent = if reader.with_agent_routes { agent_route(method, segments)? } else { None };
    by_agent.map_or_else(|| route(method, segments), Ok)
}

fn dialect_of(route: &Route, request: &Request, client: &mut ServerSession) -> Dialect {
    match route {
        Route::A2a(path, _) => dialect_at(path, request, client),
        Route::Body(Intent { operation: Operation::Mcp, .. }, _) => dialect_at(&A2aPath::Other, request, client),
        _ => Dialect::Plain,
    }
}

fn is_unrelated(route: &Route) -> bool {
    matches!(route, Route::Plain(Intent { operation: Operation::Unrelated, .. }))
}

#[async_trait]
impl Routes for Kagent {
    fn dialect(&self, reader: RequestReader<'_>, client: &mut ServerSession) -> Result<Dialect, Refusal> {
        Ok(dialect_of(&route_of(reader, &reader.request.target.segments())?, reader.request, client))
    }

    async fn classify<'a>(
        &'a self,
        reader: RequestReader<'a>,
        client: &mut ServerSession,
        dialect: &mut Dialect,
    ) -> Result<Classified<'a>, Refusal> {
        let target = &reader.request.target;
        let route = route_of(reader, &target.segments())?;
        *dialect = dialect_of(&route, reader.request, client);
        if let Some(lenient) = target.lenient_segments()
            && !(is_unrelated(&route) && is_unrelated(&route_of(reader, &lenient)?))
        {
            return Err(ambiguous_path());
        }
        if reader.is_preflight(client) {
            match target.segments()[..] {
                // kagent's own answer would tell which agents exist.
                ["api", "a2a" | "a2a-sandboxes" | "agents", ..] if reader.with_agent_routes => {
                    return Ok(Classified::preflight(Handling::Preflight));
                }
                ["api", "a2a" | "a2a-sandboxes", ..] | ["api", "sessions" | "tasks", _, ..] => {
                    return Ok(Classified::preflight(Handling::Relay));
                }
                _ => {}
            }
        }
        let mut may_list_agents = false;
        let mut classified = match route {
            _ if reader.is_grpc() => Classified::unread(Intent::new(Operation::Grpc)),
            Route::Plain(intent) => Classified::unread(intent),
            Route::Body(by_path, root) => {
                let (mut scanned, body) = reader.scan(client, || ScannedBody::new(root), Bytes::new()).await?;
                dialect.answer_to(scanned.call_id.take());
                scanned.sessions.extend(by_path.sessions);
                may_list_agents = matches!(scanned.method.as_deref(), Some("tools/call" | "resources/read"));
                Classified::new(intent_from(by_path.operation, &mut scanned)?, body)
            }
            Route::Manifest(operation) => {
                let (manifest, spool) = Box::pin(reader.scan_with(client, Manifest::default(), Bytes::new())).await?;
                let (agent, other_agents) = manifest.unwrap_or_default().agents()?;
                let intent = Intent { agent: Some(agent), other_agents, ..Intent::new(operation) };
                Classified::new(intent, Body::Held(spool, Box::default()))
            }
            Route::A2a(path, agent) => {
                let (intent, body) = reader.read_call(client, &path, dialect).await?;
                Classified::new(Intent { agent: Some(agent), ..intent }, body)
            }
        };
        classified.handling = match classified.intent.operation {
            Operation::GetSession => Handling::Edit(|view| Box::new(SessionEditor::new(view))),
            Operation::ListAgents | Operation::GetAgent => Handling::Filter(&AgentFilter),
            Operation::Mcp if may_list_agents && reader.with_agent_routes => Handling::Filter(&AgentFilter),
            _ => Handling::Relay,
        };
        Ok(classified)
    }

    async fn classify_grpc<'a>(
        &'a self,
        _: RequestReader<'a>,
        _: &mut ServerSession,
        _: Protocol,
    ) -> Result<Classified<'a>, Refusal> {
        Err(Refusal::bad_request(
            "not_supported",
            "kagent 0.9 and 0.10 have no gRPC. For 1.x, give --backend kagent-v1.",
        ))
    }

    /// kagent's agents put ids into the URLs of their callbacks without escaping them.
    fn check_id(&self, id: &str) -> Result<(), Refusal> {
        if id.contains(['/', '\\', '?', '#', '%', ';']) || id == "." || id == ".." {
            return Err(Refusal::ambiguous("With kagent, an id cannot be a dot segment or hold / \\ ? # % or ;."));
        }
        Ok(())
    }

    /// kagent's cards name whatever base it was told, but the agent is where it was asked.
    fn advertise(&self, request: &Request, card: &mut Map<String, Value>, addresses: &Addresses<'_>) {
        let agent_path = request.target.segments().get(..4).map(|segments| format!("/{}/", segments.join("/")));
        addresses.advertise(card, &[Binding::JsonRpc], agent_path.as_deref());
    }
}
