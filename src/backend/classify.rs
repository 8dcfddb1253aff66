//! Says what a request asks for.

use http::Method;
use pingora_core::protocols::http::ServerSession;

use super::classified::Classified;
use super::reader::RequestReader;
use super::traits::Routes;
use crate::a2a::error::Dialect;
use crate::http::headers::websocket_upgrade;
use crate::model::{Binding, Obstacle, Refusal, SessionId, TaskId};

/// Adds to the backend's own classification what holds on every backend.
pub async fn classify<'a>(
    routes: &'a dyn Routes,
    reader: RequestReader<'a>,
    client: &mut ServerSession,
    dialect: &mut Dialect,
) -> Result<Classified<'a>, Refusal> {
    let mut classified = match *dialect {
        Dialect::Grpc(protocol) => routes.classify_grpc(reader, client, protocol).await?,
        _ => routes.classify(reader, client, dialect).await?,
    };
    let intent = &mut classified.intent;
    // A server may have another handler for another method, and ignores the body of a GET.
    let is_call = intent.endpoint.as_ref().is_some_and(|endpoint| endpoint.binding == Binding::JsonRpc);
    if (is_call || !client.is_body_empty()) && reader.request.method() != Method::POST {
        intent.obstacles.push(Obstacle::Ambiguous("Only a POST may have a body.".into()));
    }
    if websocket_upgrade(reader.request.headers()).is_some() {
        intent.obstacles.push(Obstacle::Upgrade);
    }
    let mut ids = intent.sessions.iter().map(SessionId::as_str).chain(intent.tasks.iter().map(TaskId::as_str));
    ids.try_for_each(|id| routes.check_id(id))?;
    Ok(classified)
}
