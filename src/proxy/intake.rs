//! Reads as much of a request as judging it takes, and says what it asks for.

use std::sync::Arc;

use bytes::Bytes;
use pingora_core::protocols::http::ServerSession;
use pingora_http::RequestHeader;

use super::body::{self, Body};
use super::head::websocket_upgrade;
use super::media::Media;
use super::other_routes::OtherRoute;
use super::spool::Spool;
use crate::a2a::error::Dialect;
use crate::a2a::manifest::Manifest;
use crate::a2a::request::Reading;
use crate::a2a::route::{A2aPath, ask_from, tasks_in_path};
use crate::a2a::scanner::{Reader, ScanError, Scanner};
use crate::a2a::{Binding, Version};
use crate::app::App;
use crate::backend::Route;
use crate::model::{Ask, Caller, Operation};
use crate::quota::Quota;
use crate::refusal::Refusal;
use crate::target::Target;

pub struct Intake<'a> {
    pub app: &'a App,
    pub caller: &'a Caller,
    pub spool: &'a Arc<Quota>,
    pub request: &'a RequestHeader,
    pub target: &'a Target,
}

/// A request that has been read.
pub struct Classified {
    pub ask: Ask,
    pub body: Body,
    /// Set if it could reach a route of a plain agent's own.
    pub other_route: Option<OtherRoute>,
}

pub fn invalid_json(error: ScanError) -> Refusal {
    Refusal::bad_request("invalid_json", format!("The request body {error}."))
}

impl Intake<'_> {
    pub fn media(&self) -> Media<'_> {
        Media(&self.request.headers)
    }

    /// How to word a refusal, as far as the head tells.
    pub fn dialect(&self, client: &mut ServerSession, route: &Route) -> Dialect {
        let is_call = match route {
            Route::A2a(path, _) | Route::MaybeA2a(path) => match path {
                A2aPath::Rest { .. } => return Dialect::Rest(self.declared_version()),
                path => matches!(path, A2aPath::Other | A2aPath::Enveloped { .. }),
            },
            route => matches!(route, Route::Body(Ask { operation: Operation::Mcp, .. }, _)),
        };
        if is_call && !client.is_body_done() {
            Dialect::JsonRpc { id: serde_json::Value::Null }
        } else {
            Dialect::Plain
        }
    }

    pub fn declared_version(&self) -> Version {
        Version::declared(&self.request.headers, self.target)
    }

    /// Gives `dialect` the call's id once that is known.
    pub async fn read(
        &self,
        client: &mut ServerSession,
        route: Route,
        dialect: &mut Dialect,
    ) -> Result<Classified, Refusal> {
        self.check_other_reading(&route)?;
        let (unread, mut other_route) = (Body::Unread(Bytes::new()), None);
        let (mut ask, body) = match route {
            Route::Opaque => (Ask::default(), unread),
            _ if self.media().essence().starts_with("application/grpc") => (Ask::new(Operation::Grpc), unread),
            Route::Plain(ask) => (ask, unread),
            // Read now: a client could hold its body back until the verdict was long out of date.
            Route::Local(ask) => (ask, Body::Unread(body::read_small(client).await?)),
            Route::Body(by_path, root) => {
                let (mut reading, body) = self.scan(client, || Reading::new(root), Bytes::new()).await?;
                dialect.answer_to(reading.call_id.take());
                reading.sessions.extend(by_path.sessions);
                (ask_from(by_path.operation, &mut reading)?, body)
            }
            Route::Manifest(operation) => {
                let (manifest, spool) = self.scan_with(client, Manifest::default(), Bytes::new()).await?;
                let (agent, other_agents) = manifest.unwrap_or_default().agents()?;
                (Ask { agent: Some(agent), other_agents, ..Ask::new(operation) }, Body::Held(spool, Box::default()))
            }
            Route::A2a(path, agent) => {
                let (mut reading, body) = self.scan(client, || path.reading(), Bytes::new()).await?;
                let mut ask = self.ask_of_call(&path, &mut reading, &body, dialect)?;
                if self.is_preflight(client) {
                    ask = Ask::default();
                }
                if ask.operation == Operation::Unrelated {
                    ask.operation = Operation::UnknownMethod;
                }
                (Ask { agent: Some(agent), ..ask }, body)
            }
            Route::MaybeA2a(path) => {
                let classified = Box::pin(self.read_for_plain_agent(client, path, dialect)).await?;
                other_route = classified.other_route;
                (classified.ask, classified.body)
            }
        };
        // A server may have another handler for another method, and ignores the body of a GET.
        let is_call = ask.endpoint.as_ref().is_some_and(|endpoint| endpoint.binding == Binding::JsonRpc);
        if (is_call || !client.is_body_empty()) && self.request.method != http::Method::POST {
            ask.irregular.get_or_insert_with(|| "Only a POST may have a body.".into());
        }
        ask.upgrade = websocket_upgrade(&self.request.headers).is_some();
        let mut ids = ask.sessions.iter().map(|id| id.as_str()).chain(ask.tasks.iter().map(|id| id.as_str()));
        ids.try_for_each(|id| self.app.backend.check_id(id))?;
        Ok(Classified { ask, body, other_route })
    }

    /// A browser's preflight carries no identity and no body.
    pub fn is_preflight(&self, client: &mut ServerSession) -> bool {
        self.request.method == http::Method::OPTIONS
            && self.request.headers.contains_key(http::header::ACCESS_CONTROL_REQUEST_METHOD)
            && client.is_body_empty()
    }

    /// A path that servers cut differently passes only if no way of cutting it names anything.
    fn check_other_reading(&self, route: &Route) -> Result<(), Refusal> {
        let Some(lenient) = self.target.lenient_segments() else { return Ok(()) };
        let harmless = |route: &Route| match route {
            Route::Opaque => true,
            Route::Plain(ask) => ask.operation == Operation::Unrelated,
            Route::MaybeA2a(A2aPath::Other) => tasks_in_path(&lenient).next().is_none(),
            _ => false,
        };
        let ours_alone = matches!(route, Route::Local(_));
        if ours_alone || harmless(route) && harmless(&self.app.route(&self.request.method, &lenient)?) {
            return Ok(());
        }
        Err(Refusal::ambiguous("The path has //, ;, a backslash or an encoded slash, which servers read differently."))
    }

    /// What a scanned A2A call asks for.
    pub fn ask_of_call(
        &self,
        path: &A2aPath,
        reading: &mut Reading,
        body: &Body,
        dialect: &mut Dialect,
    ) -> Result<Ask, Refusal> {
        if reading.enveloped || reading.method.is_some() {
            *dialect = Dialect::JsonRpc { id: serde_json::Value::Null };
        }
        dialect.answer_to(reading.call_id.take());
        if let Body::Held(spool, _) = body {
            self.check_form(spool, reading)?;
        }
        path.ask(self.target, self.declared_version(), reading)
    }

    /// A call that is labelled as a form may be read as one too: Express makes a call of it, and
    /// Agno takes its fields for the run's arguments.
    fn check_form(&self, spool: &Spool, reading: &mut Reading) -> Result<(), Refusal> {
        const ADVICE: &str =
            "A call that could also be read as a form is refused. Send Content-Type: application/json.";
        let mut has_fields = self.media().is_multipart();
        if self.media().is_form() {
            for (key, _) in form_urlencoded::parse(spool.in_memory().ok_or(Refusal::ambiguous(ADVICE))?) {
                let name = key.trim_start_matches('[');
                if ["jsonrpc", "params[", "message[", "request["].iter().any(|start| name.starts_with(start)) {
                    return Err(Refusal::ambiguous(ADVICE));
                }
                has_fields |= name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
            }
        }
        if has_fields {
            reading.has_other_members = true;
            reading.irregular.get_or_insert_with(|| ADVICE.into());
        }
        Ok(())
    }

    pub async fn scan(
        &self,
        client: &mut ServerSession,
        new_reading: impl Fn() -> Reading,
        start: Bytes,
    ) -> Result<(Reading, Body), Refusal> {
        if start.is_empty() && client.is_body_done() {
            return Ok((new_reading(), Body::Unread(start)));
        }
        let (reading, spool) = self.scan_with(client, new_reading(), start).await?;
        let mut reading = reading.unwrap_or_else(new_reading);
        let slots = std::mem::take(&mut reading.slots);
        Ok((reading, Body::Held(spool, slots.into())))
    }

    /// Gives the reader back unless the body is empty.
    async fn scan_with<R: Reader>(
        &self,
        client: &mut ServerSession,
        reader: R,
        start: Bytes,
    ) -> Result<(Option<R>, Spool), Refusal> {
        self.media().check_plain_utf8()?;
        let limit = self.app.config.limits.max_body;
        body::check_declared_length(client, limit)?;
        let (mut scanner, mut spool) = (Scanner::new(reader), self.new_spool());
        if !body::fill(client, &mut spool, start, limit, |chunk| scanner.feed(chunk).map_err(invalid_json)).await? {
            return Err(Refusal::too_large(limit));
        }
        Ok(((spool.length() > 0).then(|| scanner.finish()).transpose().map_err(invalid_json)?, spool))
    }

    pub fn new_spool(&self) -> Spool {
        Spool::new(self.spool.empty_share(self.caller.holder()))
    }
}
