//! Reads as much of a request's body as classifying it takes.

use std::sync::Arc;

use bytes::Bytes;
use pingora_core::protocols::http::ServerSession;
use serde_json::Value;

use crate::a2a::error::Dialect;
use crate::a2a::grpc;
use crate::a2a::request::ScannedBody;
use crate::a2a::route::A2aPath;
use crate::a2a::scanner::{Reader, ScanError, Scanner};
use crate::a2a::splice::Slots;
use crate::a2a::version::declared_version;
use crate::http::body;
use crate::http::media::Media;
use crate::http::request::Request;
use crate::http::spool::Spool;
use crate::model::{Intent, Operation, Refusal};
use crate::runtime::quota::Quota;

/// Bounds the bodies that are held while they are checked.
pub struct BodyLimits {
    pub max_body: u64,
    pub spool: Arc<Quota>,
}

pub enum Body {
    /// Still with the client, but for these first bytes.
    Unread(Bytes),
    /// The same, with a longer start.
    Started(Spool),
    /// Read whole and scanned.
    Held(Spool, Box<Slots>),
    /// The same for gRPC, and no longer in base64 if it was.
    Protobuf(Spool, Box<grpc::slots::Slots>),
}

#[derive(Clone, Copy)]
pub struct RequestReader<'a> {
    pub request: &'a Request,
    pub limits: &'a BodyLimits,
    /// Whether routes are told apart that matter only for the agents that they name.
    pub with_agent_routes: bool,
}

pub fn invalid_json(error: ScanError) -> Refusal {
    Refusal::bad_request("invalid_json", format!("The request body {error}."))
}

/// For a path that names something under one way of cutting it.
pub fn ambiguous_path() -> Refusal {
    Refusal::ambiguous("The path has //, ;, a backslash or an encoded slash, which servers read differently.")
}

/// How to word a refusal on a path that may be A2A's, as far as the head tells.
pub fn dialect_at(path: &A2aPath, request: &Request, client: &mut ServerSession) -> Dialect {
    match path {
        A2aPath::Rest { .. } => Dialect::Rest(declared_version(request)),
        A2aPath::Other | A2aPath::Enveloped { .. } if !client.is_body_done() => Dialect::JsonRpc { id: Value::Null },
        _ => Dialect::Plain,
    }
}

impl RequestReader<'_> {
    pub fn media(&self) -> Media<'_> {
        Media(self.request.headers())
    }

    pub fn is_grpc(&self) -> bool {
        self.media().essence().starts_with("application/grpc")
    }

    pub fn is_preflight(&self, client: &mut ServerSession) -> bool {
        self.request.is_preflight() && client.is_body_empty()
    }

    /// For a path at which there is nothing but A2A.
    pub async fn read_call(
        &self,
        client: &mut ServerSession,
        path: &A2aPath,
        dialect: &mut Dialect,
    ) -> Result<(Intent, Body), Refusal> {
        let (mut scanned, body) = self.scan(client, || path.reader(), Bytes::new()).await?;
        let intent = self.intent_of_call(path, &mut scanned, &body, dialect)?;
        Ok((
            if intent.operation == Operation::Unrelated { Intent::new(Operation::UnknownMethod) } else { intent },
            body,
        ))
    }

    /// What a scanned A2A call asks for.
    pub fn intent_of_call(
        &self,
        path: &A2aPath,
        scanned: &mut ScannedBody,
        body: &Body,
        dialect: &mut Dialect,
    ) -> Result<Intent, Refusal> {
        if scanned.enveloped || scanned.method.is_some() {
            *dialect = Dialect::JsonRpc { id: serde_json::Value::Null };
        }
        dialect.answer_to(scanned.call_id.take());
        if let Body::Held(spool, _) = body {
            self.check_form(spool, scanned)?;
        }
        path.intent(&self.request.target, declared_version(self.request), scanned)
    }

    /// A call that is labelled as a form may be read as one too: Express makes a call of it, and
    /// Agno takes its fields for the run's arguments.
    fn check_form(&self, spool: &Spool, scanned: &mut ScannedBody) -> Result<(), Refusal> {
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
            scanned.has_other_members = true;
            scanned.ambiguity.get_or_insert_with(|| ADVICE.into());
        }
        Ok(())
    }

    pub async fn scan(
        &self,
        client: &mut ServerSession,
        new_reader: impl Fn() -> ScannedBody,
        start: Bytes,
    ) -> Result<(ScannedBody, Body), Refusal> {
        if start.is_empty() && client.is_body_done() {
            return Ok((new_reader(), Body::Unread(start)));
        }
        let (scanned, spool) = self.scan_with(client, new_reader(), start).await?;
        let mut scanned = scanned.unwrap_or_else(new_reader);
        let slots = std::mem::take(&mut scanned.slots);
        Ok((scanned, Body::Held(spool, slots.into())))
    }

    /// Gives the reader back unless the body is empty.
    pub async fn scan_with<R: Reader>(
        &self,
        client: &mut ServerSession,
        reader: R,
        start: Bytes,
    ) -> Result<(Option<R>, Spool), Refusal> {
        self.media().check_plain_utf8()?;
        let limit = self.limits.max_body;
        body::check_declared_length(client, limit)?;
        let (mut scanner, mut spool) = (Scanner::new(reader), self.new_spool());
        if !body::fill(client, &mut spool, start, limit, |chunk| scanner.feed(chunk).map_err(invalid_json)).await? {
            return Err(Refusal::too_large(limit));
        }
        Ok(((spool.length() > 0).then(|| scanner.finish()).transpose().map_err(invalid_json)?, spool))
    }

    pub fn new_spool(&self) -> Spool {
        Spool::new(self.limits.spool.empty_reservation(self.request.caller.holder()))
    }
}
