//! Reads as much of a request as judging it takes, and says what it asks for.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use http::header;
use pingora_core::ErrorType;
use pingora_core::protocols::http::ServerSession;
use pingora_http::RequestHeader;

use super::head::websocket_upgrade;
use super::listener::STALL_DEADLINE;
use super::relay::client_gone;
use super::spool::{Spool, SpoolSpace};
use crate::a2a::error::Dialect;
use crate::a2a::manifest::Manifest;
use crate::a2a::request::{Place, Reading};
use crate::a2a::route::{A2aPath, ask_from, tasks_in_path};
use crate::a2a::scanner::{Reader, ScanError, Scanner};
use crate::a2a::splice::Slots;
use crate::a2a::{Binding, Version};
use crate::api;
use crate::app::App;
use crate::backend::Route;
use crate::model::{Ask, Operation};
use crate::refusal::Refusal;
use crate::target::Target;

/// How much white space a body may start with before it is taken for JSON without more ado.
const SNIFF_LIMIT: usize = 4096;

/// After its first minute, a body that takes room in the spool must average this many bytes a second.
const MIN_RATE: u64 = 16 * 1024;

pub enum Body {
    /// Still with the client, but for these first bytes.
    Unread(Bytes),
    /// Read whole and scanned.
    Held(Spool, Box<Slots>),
}

pub struct Intake<'a> {
    pub app: &'a App,
    pub spool: &'a Arc<SpoolSpace>,
    pub request: &'a RequestHeader,
    pub target: &'a Target,
}

impl Intake<'_> {
    /// How to word a refusal, as far as the head tells.
    pub fn dialect(&self, client: &mut ServerSession, route: &Route) -> Dialect {
        match route {
            Route::A2a { path: A2aPath::Rest { .. }, .. } => Dialect::Rest(self.declared_version()),
            Route::A2a { path: A2aPath::Other, .. } | Route::Body(Ask { operation: Operation::Mcp, .. }, _)
                if !client.is_body_done() =>
            {
                Dialect::JsonRpc { id: serde_json::Value::Null }
            }
            _ => Dialect::Plain,
        }
    }

    fn declared_version(&self) -> Version {
        Version::declared(&self.request.headers, self.target)
    }

    /// Gives `dialect` the call's id once that is known.
    pub async fn read(
        &self,
        client: &mut ServerSession,
        route: Route,
        dialect: &mut Dialect,
    ) -> Result<(Ask, Body), Refusal> {
        self.check_other_reading(&route)?;
        let unread = Body::Unread(Bytes::new());
        let (mut ask, body) = match route {
            _ if self.media_type().starts_with("application/grpc") => (Ask::new(Operation::Grpc), unread),
            Route::Plain(ask) => (ask, unread),
            // Read now: a client could hold its body back until the verdict was long out of date.
            Route::Local(ask) => (ask, Body::Unread(read_small(client).await?)),
            Route::Body(by_path, root) => {
                let (mut reading, body) = self.scan(client, root, Bytes::new()).await?;
                dialect.answer_to(reading.call_id.take());
                reading.sessions.extend(by_path.sessions);
                (ask_from(by_path.operation, &mut reading)?, body)
            }
            Route::Manifest(operation) => {
                let (manifest, spool) = self.scan_with(client, Manifest::default(), Bytes::new()).await?;
                let (agent, other_agents) = manifest.unwrap_or_default().agents()?;
                (Ask { agent: Some(agent), other_agents, ..Ask::new(operation) }, Body::Held(spool, Box::default()))
            }
            Route::A2a { path, agent } => {
                let (mut ask, body) = self.read_a2a(client, &path, agent.is_some(), dialect).await?;
                if agent.is_some() && ask.operation == Operation::Unrelated {
                    ask.operation = Operation::UnknownMethod;
                }
                (Ask { agent, ..ask }, body)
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
        Ok((ask, body))
    }

    /// A path that servers cut differently passes only if no way of cutting it names anything.
    fn check_other_reading(&self, route: &Route) -> Result<(), Refusal> {
        let Some(lenient) = self.target.lenient_segments() else { return Ok(()) };
        let harmless = |route: &Route| match route {
            Route::Plain(ask) => ask.operation == Operation::Unrelated,
            Route::A2a { path: A2aPath::Other, agent: None } => tasks_in_path(&lenient).next().is_none(),
            _ => false,
        };
        let ours_alone = matches!(route, Route::Local(_));
        if ours_alone || harmless(route) && harmless(&self.app.route(&self.request.method, &lenient)?) {
            return Ok(());
        }
        Err(Refusal::ambiguous("The path has //, ;, a backslash or an encoded slash, which servers read differently."))
    }

    async fn read_a2a(
        &self,
        client: &mut ServerSession,
        path: &A2aPath,
        only_a2a: bool,
        dialect: &mut Dialect,
    ) -> Result<(Ask, Body), Refusal> {
        let announced = only_a2a || *path != A2aPath::Other || self.media_type().ends_with("json");
        let start = if announced { Bytes::new() } else { read_start(client).await? };
        let (mut reading, body) = if announced || may_be_json(&start) != Some(false) {
            self.scan(client, path.root(), start).await?
        } else {
            self.check_encoding()?;
            let body = if self.is_form() {
                self.hold(client, start, |_| Ok(())).await.map(|spool| Body::Held(spool, Box::default()))?
            } else {
                Body::Unread(start)
            };
            (Reading::new(path.root()), body)
        };
        dialect.answer_to(reading.call_id.take());
        if let (true, Body::Held(spool, _)) = (self.is_form(), &body) {
            check_form(spool)?;
        }
        let mut ask = path.ask(self.target, self.declared_version(), &mut reading)?;
        // Any agent but kagent's may take plain text for the answer that a waiting task asks for.
        ask.continued = reading.continued;
        ask.could_approve = ask.continued.is_some() && self.app.backend.kept().is_some();
        // A browser's preflight carries no identity and no body, and gets nothing but headers.
        let preflight = self.request.method == http::Method::OPTIONS
            && self.request.headers.contains_key(header::ACCESS_CONTROL_REQUEST_METHOD);
        if preflight && client.body_bytes_read() == 0 {
            ask = Ask::default();
        }
        Ok((ask, body))
    }

    async fn scan(&self, client: &mut ServerSession, root: Place, start: Bytes) -> Result<(Reading, Body), Refusal> {
        if start.is_empty() && client.is_body_done() {
            return Ok((Reading::new(root), Body::Unread(start)));
        }
        let (reading, spool) = self.scan_with(client, Reading::new(root), start).await?;
        let mut reading = reading.unwrap_or_else(|| Reading::new(root));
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
        self.check_encoding()?;
        self.check_charset()?;
        let invalid = |error: ScanError| Refusal::bad_request("invalid_json", format!("The request body {error}."));
        let mut scanner = Scanner::new(reader);
        let spool = self.hold(client, start, |chunk| scanner.feed(chunk).map_err(invalid)).await?;
        Ok(((spool.length() > 0).then(|| scanner.finish()).transpose().map_err(invalid)?, spool))
    }

    async fn hold(
        &self,
        client: &mut ServerSession,
        start: Bytes,
        mut inspect: impl FnMut(&[u8]) -> Result<(), Refusal>,
    ) -> Result<Spool, Refusal> {
        let limit = self.app.config.limits.max_body;
        check_declared_length(client, limit)?;
        let mut spool = Spool::new(self.spool);
        let (began, mut next) = (Instant::now(), Some(start));
        while let Some(chunk) = next {
            if spool.length() + chunk.len() as u64 > limit {
                return Err(Refusal::too_large(limit));
            }
            if began.elapsed() > STALL_DEADLINE + Duration::from_secs(spool.length() / MIN_RATE) {
                return Err(too_slow());
            }
            inspect(&chunk)?;
            spool.push(&chunk).await?;
            next = next_chunk(client).await?;
        }
        spool.rewind().await?;
        Ok(spool)
    }

    fn content_type(&self) -> String {
        let value = self.request.headers.get(header::CONTENT_TYPE).map(|value| value.as_bytes());
        String::from_utf8_lossy(value.unwrap_or_default()).to_ascii_lowercase()
    }

    fn media_type(&self) -> String {
        self.content_type().split(';').next().unwrap_or_default().trim().to_owned()
    }

    fn is_form(&self) -> bool {
        self.media_type() == "application/x-www-form-urlencoded"
    }

    fn check_encoding(&self) -> Result<(), Refusal> {
        let headers = &self.request.headers;
        if headers
            .get_all(header::CONTENT_ENCODING)
            .iter()
            .any(|value| !value.as_bytes().eq_ignore_ascii_case(b"identity"))
        {
            return Err(Refusal::ambiguous(
                "A compressed request body cannot be inspected. Send it without Content-Encoding.",
            ));
        }
        if headers.get_all(header::CONTENT_TYPE).iter().count() > 1 {
            return Err(Refusal::ambiguous("The header Content-Type is given twice."));
        }
        Ok(())
    }

    /// Some servers decode by the declared charset, and others take UTF-8 regardless.
    fn check_charset(&self) -> Result<(), Refusal> {
        let content_type = self.content_type();
        let mut charsets = content_type.split(';').filter_map(|parameter| parameter.trim().strip_prefix("charset"));
        if charsets.any(|charset| !matches!(charset.trim_matches(['=', ' ', '"']), "utf-8" | "utf8")) {
            return Err(Refusal::ambiguous("A JSON request body must be in UTF-8, and declare no other charset."));
        }
        Ok(())
    }
}

/// Whether a server could parse a body that starts so as JSON, whatever its declared type.
/// Python also takes UTF-16, UTF-32 and a byte-order mark. `None` if it is too early to say.
fn may_be_json(start: &[u8]) -> Option<bool> {
    let first = start.iter().find(|byte| !b" \t\r\n\0\xef\xbb\xbf\xfe\xff".contains(byte))?;
    Some(matches!(first, b'{' | b'['))
}

/// Express turns a form into the same object as JSON, so a form could be a call in disguise.
fn check_form(spool: &Spool) -> Result<(), Refusal> {
    let is_call = |key: &str| {
        let name = key.trim_start_matches('[');
        ["jsonrpc", "params[", "message[", "request["].iter().any(|start| name.starts_with(start))
    };
    match spool.in_memory() {
        Some(form) if !form_urlencoded::parse(form).any(|(key, _)| is_call(&key)) => Ok(()),
        _ => Err(Refusal::ambiguous(
            "A form that is over 64 KiB, or could be a call, is refused. Send Content-Type: application/json.",
        )),
    }
}

async fn read_start(client: &mut ServerSession) -> Result<Bytes, Refusal> {
    let mut start = BytesMut::new();
    while may_be_json(&start).is_none() && start.len() < SNIFF_LIMIT {
        let Some(chunk) = next_chunk(client).await? else { break };
        start.extend_from_slice(&chunk);
    }
    Ok(start.freeze())
}

/// Reads the body of a request to one of our own routes.
pub async fn read_small(client: &mut ServerSession) -> Result<Bytes, Refusal> {
    check_declared_length(client, api::MAX_BODY)?;
    let mut body = BytesMut::new();
    while let Some(chunk) = next_chunk(client).await? {
        body.extend_from_slice(&chunk);
        if body.len() as u64 > api::MAX_BODY {
            return Err(Refusal::too_large(api::MAX_BODY));
        }
    }
    Ok(body.freeze())
}

fn check_declared_length(client: &ServerSession, limit: u64) -> Result<(), Refusal> {
    let declared = client.get_header(header::CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse::<u64>().ok());
    if declared.is_some_and(|length| length > limit) { Err(Refusal::too_large(limit)) } else { Ok(()) }
}

/// Tells a client that waits for it to send its body.
pub async fn invite_body(client: &mut ServerSession) -> Result<(), Refusal> {
    if client.get_header_bytes(header::EXPECT).eq_ignore_ascii_case(b"100-continue")
        && client.response_written().is_none()
    {
        // pingora takes any head written before the body's end for an early answer, and closes after it.
        let keepalive = client.get_keepalive();
        client.write_continue_response().await.map_err(|_| client_gone())?;
        client.set_keepalive(keepalive);
    }
    Ok(())
}

async fn next_chunk(client: &mut ServerSession) -> Result<Option<Bytes>, Refusal> {
    if client.is_body_done() {
        return Ok(None);
    }
    invite_body(client).await?;
    client.read_request_body().await.map_err(|error| match error.etype {
        ErrorType::ReadTimedout => too_slow(),
        _ => Refusal::bad_request("invalid_http", "The request body ended early, or its chunks are malformed."),
    })
}

fn too_slow() -> Refusal {
    let sentence = "The request body stalled for 60 s, or came at under 16 KiB a second.";
    Refusal::new(http::StatusCode::REQUEST_TIMEOUT, "timeout", sentence)
}

/// Whether a body may be too large for memory, so that reading it is a cost.
pub fn may_spool(client: &mut ServerSession) -> bool {
    client.get_header(header::TRANSFER_ENCODING).is_some() || check_declared_length(client, api::MAX_BODY).is_err()
}
