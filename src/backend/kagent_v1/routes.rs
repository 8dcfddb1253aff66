//! Classifies a request to kagent 1.x, which goes by the content type first and by the path second.

use async_trait::async_trait;
use http::Method;
use http::header::CONTENT_TYPE;
use pingora_core::protocols::http::ServerSession;
use serde_json::{Map, Value};

use super::controller::KagentV1;
use crate::a2a::card::Addresses;
use crate::a2a::error::Dialect;
use crate::a2a::grpc;
use crate::a2a::route::A2aPath;
use crate::backend::classified::{Classified, GrpcCall, Handling};
use crate::backend::reader::{Body, RequestReader, ambiguous_path, dialect_at};
use crate::backend::session_routes::session_route;
use crate::backend::traits::Routes;
use crate::http::body;
use crate::http::grpc::Protocol;
use crate::http::request::Request;
use crate::identity::{USER_ID, USER_PARAMETER};
use crate::model::{AgentRef, Binding, Intent, Obstacle, Operation, Refusal, Version};
use crate::policy::Denial;

/// Its services whose calls name a session.
const SESSION_SERVICES: [&str; 3] = ["SessionService", "CheckpointService", "TaskStoreService"];

enum Route {
    /// The session API, which we answer in kagent's place.
    Local(Box<Intent>),
    Card(AgentRef),
    JsonRpc(AgentRef),
    Mcp,
    Other,
}

fn route(method: &Method, segments: &[&str]) -> Result<Route, Refusal> {
    Ok(match segments {
        ["api", "sessions", rest @ ..] => Route::Local(Box::new(session_route(method, rest)?)),
        ["agents", namespace, name, rest @ ..] => {
            match (A2aPath::of(method, rest), AgentRef::from_parts(namespace, name)?) {
                (A2aPath::Card, agent) => Route::Card(agent),
                (_, agent) if rest.is_empty() && method == Method::POST => Route::JsonRpc(agent),
                _ => Route::Other,
            }
        }
        // kagent would answer 200.
        ["api", "agents", _, _, "shares" | "owner", ..] => {
            return Err(
                Denial::NotOffered("Agents cannot be shared by role on kagent 1.x. Share a session instead.").into()
            );
        }
        ["mcp", ..] => Route::Mcp,
        _ => Route::Other,
    })
}

fn dialect_of(route: &Route, request: &Request, client: &mut ServerSession) -> Dialect {
    match route {
        Route::JsonRpc(_) | Route::Mcp => dialect_at(&A2aPath::Other, request, client),
        _ => Dialect::Plain,
    }
}

fn to_agent(mut intent: Intent, agent: Option<AgentRef>) -> Intent {
    intent.may_answer_in_words();
    if agent.is_none() {
        intent
            .obstacles
            .push(Obstacle::Ambiguous("Give the agent as the call's tenant, in the form namespace/name.".into()));
    }
    Intent { agent, ..intent }
}

impl KagentV1 {
    /// Only kagent's own check keeps a former visitor out, and it believes what a login proxy leaves as the client wrote it.
    fn check_one_user(&self, request: &Request) -> Result<(), Refusal> {
        let Some(user) = request.headers().get(&self.client.user_header) else { return Ok(()) };
        let is_other = |name: &[u8]| !name.is_empty() && name != user.as_bytes();
        if request.target.parameters().any(|(key, name)| key == USER_PARAMETER && is_other(name.as_bytes()))
            || request.headers().get_all(USER_ID).iter().any(|name| is_other(name.as_bytes()))
            || request.headers().get(USER_ID) != Some(user)
        {
            return Err(Refusal::ambiguous("X-User-Id, and any user_id in the query, must name the caller."));
        }
        Ok(())
    }
}

#[async_trait]
impl Routes for KagentV1 {
    fn dialect(
        &self,
        RequestReader { request, .. }: RequestReader<'_>,
        client: &mut ServerSession,
    ) -> Result<Dialect, Refusal> {
        Ok(dialect_of(&route(request.method(), &request.target.segments())?, request, client))
    }

    async fn classify<'a>(
        &'a self,
        reader: RequestReader<'a>,
        client: &mut ServerSession,
        dialect: &mut Dialect,
    ) -> Result<Classified<'a>, Refusal> {
        let request = reader.request;
        let found = route(request.method(), &request.target.segments())?;
        *dialect = dialect_of(&found, request, client);
        self.check_one_user(request)?;
        if let Some(lenient) = request.target.lenient_segments()
            && !matches!((&found, route(request.method(), &lenient)?), (Route::Other, Route::Other))
        {
            return Err(ambiguous_path());
        }
        Ok(match found {
            _ if reader.is_grpc() => Classified::unread(Intent::new(Operation::Grpc)),
            Route::Local(intent) => {
                let body = Body::Unread(body::read_small(client).await?);
                Classified { handling: Handling::Local(self), ..Classified::new(*intent, body) }
            }
            Route::Card(agent) => Classified::unread(Intent { agent: Some(agent), ..Intent::new(Operation::GetCard) }),
            Route::JsonRpc(agent) => {
                let (intent, body) = reader.read_call(client, &A2aPath::Other, dialect).await?;
                Classified::new(to_agent(intent, Some(agent)), body)
            }
            Route::Mcp => Classified::unread(Intent::new(Operation::Mcp)),
            Route::Other => Classified::unread(Intent::default()),
        })
    }

    async fn classify_grpc<'a>(
        &'a self,
        reader: RequestReader<'a>,
        client: &mut ServerSession,
        protocol: Protocol,
    ) -> Result<Classified<'a>, Refusal> {
        self.check_one_user(reader.request)?;
        let target = &reader.request.target;
        // It takes gRPC-Web by HTTP/1.1 only, and under /api too.
        let call = GrpcCall { protocol, goes_as_grpc: protocol == Protocol::Grpc, method: None };
        let path = target.path.strip_prefix("/api").filter(|_| !call.goes_as_grpc).unwrap_or(&target.path);
        if let Some(method) =
            grpc::methods::Method::at(path).filter(|it| it.version == Version::V1_0 && reader.is_plain_grpc())
        {
            let classified = reader.read_a2a_call(client, call, method).await?;
            let agent = classified.intent.endpoint.as_ref().and_then(|endpoint| AgentRef::parse(&endpoint.tenant).ok());
            return Ok(Classified { intent: to_agent(classified.intent, agent), ..classified });
        }
        let segments = target.lenient_segments().unwrap_or_else(|| target.segments());
        let is_of = |service: &&str| segments.iter().any(|segment| segment.ends_with(service));
        // It would take these to the route that their path names.
        let is_routed_by_path = !call.goes_as_grpc && reader.request.method() != Method::POST
            || reader
                .request
                .headers()
                .get(CONTENT_TYPE)
                .is_none_or(|it| !it.as_bytes().starts_with(protocol.content_type().as_bytes()));
        if is_of(&"A2AService") || is_routed_by_path {
            return Ok(Classified::unread(Intent::new(Operation::Grpc)));
        }
        let is_about_own = matches!(segments.last(), Some(&("ListSessions" | "CreateSession")));
        if SESSION_SERVICES.iter().any(is_of) && !is_about_own && reader.request.share_tokens().next().is_some() {
            return Err(Denial::NotOffered(
                "This link does not open in kagent's own UI or CLI. Open it on share-proxy's page, or use it over A2A.",
            )
            .into());
        }
        reader.pass_call(client, call).await
    }

    fn has_tokens_of_its_own(&self) -> bool {
        true
    }

    /// It takes every spelling of a UUID, but a link opens only the one that kagent reports.
    fn check_id(&self, _id: &str) -> Result<(), Refusal> {
        Ok(())
    }

    fn advertise(&self, request: &Request, card: &mut Map<String, Value>, addresses: &Addresses<'_>) {
        let segments = request.target.segments();
        let agent_path =
            segments.get(..3).filter(|start| start[0] == "agents").map(|start| format!("/{}", start.join("/")));
        let served = &[Binding::JsonRpc, Binding::Grpc][..1 + usize::from(self.client.upstream.names_grpc)];
        addresses.advertise(card, served, agent_path.as_deref());
    }
}
