//! Classifies a request to a plain agent.

use async_trait::async_trait;
use http::Method;
use pingora_core::protocols::http::ServerSession;
use serde_json::{Map, Value};

use super::config::OtherRoutes;
use super::other_routes::RouteClassifier;
use super::server::A2aServer;
use crate::a2a::card::Addresses;
use crate::a2a::error::Dialect;
use crate::a2a::grpc;
use crate::a2a::route::{A2aPath, tasks_in_path};
use crate::backend::classified::{Classified, GrpcCall, Handling};
use crate::backend::reader::{Body, RequestReader, ambiguous_path, dialect_at};
use crate::backend::session_routes::session_route;
use crate::backend::traits::Routes;
use crate::http::body;
use crate::http::grpc::Protocol;
use crate::http::request::Request;
use crate::model::{Intent, Operation, Refusal};
use crate::policy::Denial;

const HARMLESS_GRPC: [&str; 5] = [
    "/grpc.health.v1.Health/Check",
    "/grpc.health.v1.Health/List",
    "/grpc.health.v1.Health/Watch",
    "/grpc.reflection.v1.ServerReflection/ServerReflectionInfo",
    "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo",
];

enum Route {
    /// The session API, which we answer in the agent's place.
    Local(Box<Intent>),
    /// One that the operator has exempted from every check.
    Opaque,
    /// A2A, or a route of the agent's own.
    Agent(A2aPath),
}

impl A2aServer {
    fn route(&self, method: &Method, segments: &[&str]) -> Result<Route, Refusal> {
        Ok(match segments {
            ["api", "sessions", rest @ ..] => Route::Local(Box::new(session_route(method, rest)?)),
            _ if self.routes.opaque_path.iter().any(|path| path.contains(segments)) => Route::Opaque,
            _ => Route::Agent(A2aPath::of(method, segments)),
        })
    }

    fn with_handling<'a>(&'a self, classified: Classified<'a>) -> Classified<'a> {
        match classified.intent.operation {
            Operation::SendMessage => Classified { handling: Handling::Record(&self.record), ..classified },
            Operation::GetTask | Operation::CancelTask | Operation::SubscribeToTask => {
                Classified { handling: Handling::CatchUp(&self.record), ..classified }
            }
            Operation::ListConversations => Classified { handling: Handling::Filter(self), ..classified },
            _ => classified,
        }
    }

    /// A path that servers cut differently passes only if no way of cutting it names anything.
    fn check_other_reading(&self, request: &Request, route: &Route) -> Result<(), Refusal> {
        let Some(lenient) = request.target.lenient_segments() else { return Ok(()) };
        let harmless = |route: &Route| match route {
            Route::Opaque => true,
            Route::Agent(A2aPath::Other) => tasks_in_path(&lenient).next().is_none(),
            _ => false,
        };
        let ours_alone = matches!(route, Route::Local(_));
        if ours_alone || harmless(route) && harmless(&self.route(request.method(), &lenient)?) {
            return Ok(());
        }
        Err(ambiguous_path())
    }
}

fn dialect_of(route: &Route, request: &Request, client: &mut ServerSession) -> Dialect {
    if let Route::Agent(path) = route { dialect_at(path, request, client) } else { Dialect::Plain }
}

#[async_trait]
impl Routes for A2aServer {
    fn dialect(
        &self,
        RequestReader { request, .. }: RequestReader<'_>,
        client: &mut ServerSession,
    ) -> Result<Dialect, Refusal> {
        Ok(dialect_of(&self.route(request.method(), &request.target.segments())?, request, client))
    }

    async fn classify<'a>(
        &'a self,
        reader: RequestReader<'a>,
        client: &mut ServerSession,
        dialect: &mut Dialect,
    ) -> Result<Classified<'a>, Refusal> {
        let request = reader.request;
        let route = self.route(request.method(), &request.target.segments())?;
        *dialect = dialect_of(&route, request, client);
        self.check_other_reading(request, &route)?;
        Ok(match route {
            Route::Opaque => Classified::unread(Intent::default()),
            _ if reader.is_grpc() => Classified::unread(Intent::new(Operation::Grpc)),
            Route::Local(_) if reader.is_preflight(client) && !request.asked_headers().0.is_empty() => {
                Classified::preflight(Handling::Preflight)
            }
            Route::Local(intent) => {
                // Read now: a client could hold its body back until its authorisation was long out of date.
                let body = Body::Unread(body::read_small(client).await?);
                Classified { handling: Handling::Local(self), ..Classified::new(*intent, body) }
            }
            Route::Agent(A2aPath::Grpc) if reader.is_preflight(client) => {
                Classified::preflight(if self.client.upstream.names_grpc {
                    Handling::Preflight
                } else {
                    Handling::Relay
                })
            }
            Route::Agent(path) => {
                self.with_handling(RouteClassifier { server: self, reader }.classify(client, path, dialect).await?)
            }
        })
    }

    async fn classify_grpc<'a>(
        &'a self,
        reader: RequestReader<'a>,
        client: &mut ServerSession,
        protocol: Protocol,
    ) -> Result<Classified<'a>, Refusal> {
        let target = &reader.request.target;
        // A port of its own is a gRPC server's, and few of those know gRPC-Web.
        let goes_as_grpc = protocol == Protocol::Grpc || self.client.upstream.names_grpc;
        let call = GrpcCall { protocol, goes_as_grpc, method: None };
        let route = self.route(reader.request.method(), &target.segments())?;
        self.check_other_reading(reader.request, &route)?;
        match (route, grpc::methods::Method::at(&target.path)) {
            (Route::Opaque, _) => reader.pass_call(client, call).await,
            (_, Some(method)) if reader.is_plain_grpc() => {
                let mut classified = reader.read_a2a_call(client, call, method).await?;
                classified.intent.may_answer_in_words();
                Ok(self.with_handling(classified))
            }
            _ if reader.is_plain_grpc() && HARMLESS_GRPC.contains(&&*target.path) => {
                reader.pass_small_call(client, call).await
            }
            _ => Ok(Classified::unread(Intent::new(Operation::Grpc))),
        }
    }

    async fn note_card(&self, request: &Request, card: &Value) -> Result<(), Refusal> {
        let path = &request.target.path;
        let directory = path.find("/.well-known/").map_or(&**path, |at| &path[..at]);
        let has_interfaces = !self.endpoints.learn(directory, card).await.is_empty();
        if !has_interfaces && self.routes.other_routes == OtherRoutes::Closed {
            return Err(Denial::OtherRoutesClosed.into());
        }
        Ok(())
    }

    fn advertise(&self, _request: &Request, card: &mut Map<String, Value>, addresses: &Addresses<'_>) {
        addresses.advertise(card, self.bindings(), None);
    }

    /// Ids that are one to the agent have one owner in the store.
    fn check_id(&self, _id: &str) -> Result<(), Refusal> {
        Ok(())
    }
}
