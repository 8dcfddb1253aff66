//! The backend's answer on its way to the client: passed on, watched, edited, or held and rewritten.

use std::time::Instant;

use bytes::{Bytes, BytesMut};
use http::{HeaderMap, HeaderValue, Method, StatusCode, header};
use pingora_core::protocols::http::ServerSession;
use pingora_http::ResponseHeader;
use tokio::task::yield_now;
use tokio::time::timeout;

use super::cors::allowed_with_ours;
use super::exchange::{Exchange, ResponseMode};
use super::grpc_answer::{GrpcAnswer, mask_trailers};
use super::rewrite::rewrite;
use super::witness::Witnesses;
use crate::a2a::error::{Dialect, grpc_trailers};
use crate::a2a::sse::EventStream;
use crate::backend::Editor;
use crate::http::grpc::{self, Code};
use crate::http::headers::is_event_stream;
use crate::http::respond::write_only_head;
use crate::http::response::LAST_EVENT_DEADLINE;
use crate::model::{Operation, Refusal};
use crate::runtime::metrics::{METRICS, Open};
use crate::sharing::token_mask::{Framing, TokenMask};

/// The largest card, session list or task list that is held to be rewritten.
const MAX_HELD: usize = 64 << 20;
const MAX_WRITE: usize = 64 * 1024;
const LARGE_CHUNK: usize = 16 * 1024;

enum Stage {
    Pass,
    Edit(Box<dyn Editor>),
    Hold(Box<ResponseHeader>, BytesMut),
    /// The head of a gRPC answer that has its status already, and so is all of it.
    OnlyStatus(Box<ResponseHeader>),
}

pub struct Reply<'a> {
    exchange: &'a Exchange<'a>,
    stage: Stage,
    witnesses: Witnesses<'a>,
    /// Follows a stream that we may have to end.
    events: Option<EventStream>,
    grpc: Option<Box<GrpcAnswer>>,
    /// Set on an answer for a visitor.
    mask: Option<Box<TokenMask>>,
    /// Stays set if the relay is dropped in the middle of a write.
    writing: bool,
    was_sent: bool,
    admitted: Instant,
    counted_stream: Option<Open>,
}

impl<'a> Reply<'a> {
    pub fn new(exchange: &'a Exchange<'a>, witnesses: Witnesses<'a>) -> Self {
        Self {
            exchange,
            stage: Stage::Pass,
            witnesses,
            events: None,
            grpc: None,
            mask: None,
            writing: false,
            was_sent: false,
            admitted: Instant::now(),
            counted_stream: None,
        }
    }

    /// For a request of which the backend got nothing.
    pub async fn unsent(&mut self) {
        self.witnesses.unsent().await;
    }

    /// From now on the backend may have the request.
    pub fn sending(&mut self) {
        self.was_sent = true;
        self.witnesses.sending();
    }

    /// A 503 must not say that nothing has happened, once the backend may have acted.
    pub fn truthful(&self, refusal: Refusal) -> Refusal {
        if self.was_sent && !self.exchange.is_safe() { refusal.too_late() } else { refusal }
    }

    /// Whether the answer is needed even if the client has left, to record who owns an agent.
    pub fn outlives_client(&self) -> bool {
        matches!(self.exchange.intent.operation, Operation::CreateAgent | Operation::DeleteAgent)
    }

    pub async fn start(&mut self, client: &mut ServerSession, mut head: Box<ResponseHeader>) -> Result<(), Refusal> {
        let has_body = self.exchange.request.method() != Method::HEAD
            && !matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        self.clean(&mut head);
        if let Some(call) = self.exchange.grpc {
            self.grpc = Box::pin(GrpcAnswer::start(self.exchange, call, &mut head)).await?.map(Box::new);
        }
        let method = self.exchange.grpc_method().filter(|_| self.grpc.is_some());
        let is_stream = method.map_or_else(|| is_event_stream(&head.headers), |method| method.streams());
        METRICS.backend_seconds.observe(self.admitted.elapsed().as_secs_f64());
        self.counted_stream = is_stream.then(|| Open::in_gauge(&METRICS.streams));

        let Exchange { intent, sharing, .. } = self.exchange;
        let is_apps_stream = is_stream && intent.operation == Operation::MaybeListTasks;
        let response_mode = if has_body && head.status.is_success() && !is_apps_stream {
            self.witnesses.response_mode()
        } else {
            ResponseMode::Pass
        };
        if let (true, Some(grpc)) = (self.witnesses.start(head.status, is_stream, response_mode), &mut self.grpc) {
            grpc.read_as_json();
        }
        if has_body && self.exchange.is_for_visitor() {
            let mask = sharing.token_mask(match intent.operation {
                _ if !is_stream || response_mode == ResponseMode::Rewrite => Framing::Document,
                Operation::SendMessage => Framing::Events,
                _ => Framing::Subscription,
            });
            self.mask = Some(Box::new(if let Some(method) = method { mask.in_protobuf(method.answer) } else { mask }));
        }
        if (response_mode != ResponseMode::Pass || self.mask.is_some())
            && head.headers.get(header::CONTENT_ENCODING).is_some_and(|value| value != "identity")
        {
            return Err(Refusal::backend_error("The backend compressed an answer that we must read, unasked."));
        }
        match response_mode {
            _ if self.grpc.is_some() && head.headers.contains_key(grpc::STATUS) => self.stage = Stage::OnlyStatus(head),
            ResponseMode::Rewrite => self.stage = Stage::Hold(head, BytesMut::new()),
            ResponseMode::Pass | ResponseMode::Observe => self.write_head(client, head, has_body).await?,
            ResponseMode::Edit => {
                head.remove_header(&header::CONTENT_LENGTH);
                self.stage = self.exchange.editor().map_or(Stage::Pass, Stage::Edit);
                self.write_head(client, head, has_body).await?;
            }
        }
        Ok(())
    }

    async fn write_head(
        &mut self,
        client: &mut ServerSession,
        mut head: Box<ResponseHeader>,
        has_body: bool,
    ) -> Result<(), Refusal> {
        let open_ended = has_body && !head.headers.contains_key(header::CONTENT_LENGTH);
        if open_ended && self.exchange.request.head.version == http::Version::HTTP_11 {
            set(&mut head, header::TRANSFER_ENCODING, "chunked");
        }
        let may_be_ended = open_ended && self.exchange.authorization.rechecked && is_event_stream(&head.headers);
        self.writing = true;
        client.write_response_header(head).await.map_err(|_| Refusal::client_gone())?;
        self.writing = false;
        self.events = may_be_ended.then(EventStream::new);
        Ok(())
    }

    fn clean(&self, head: &mut ResponseHeader) {
        let Exchange { request, site, upstream, .. } = self.exchange;
        if let Some(allowed) = allowed_with_ours(request, &head.headers) {
            let _ = head.insert_header(header::ACCESS_CONTROL_ALLOW_HEADERS, allowed);
        }
        // A backend that is called by its own name redirects there, past us.
        let location = head.headers.get(header::LOCATION).filter(|_| self.exchange.names_upstream());
        let rest = location.and_then(|to| to.to_str().ok()?.strip_prefix(&upstream.http.url.to_string()));
        if let Some(rest) = rest.filter(|rest| rest.is_empty() || rest.starts_with(['/', '?'])) {
            let ours = site.public_address(request) + rest;
            set(head, header::LOCATION, &ours);
        }
        if self.exchange.permit().is_some() {
            // A cookie would be the owner's, and a cached answer would outlive the link.
            head.remove_header(&header::SET_COOKIE);
            let _ = head.insert_header(header::CACHE_CONTROL, HeaderValue::from_static("no-store, no-transform"));
        }
    }

    pub async fn relay(&mut self, client: &mut ServerSession, mut chunk: Bytes, is_last: bool) -> Result<(), Refusal> {
        // tokio would let dozens pass in a row, while other requests and the check of this one's link wait.
        if chunk.len() >= LARGE_CHUNK {
            yield_now().await;
        }
        let _held;
        if let Some(grpc) = &mut self.grpc {
            let json;
            (chunk, json) = grpc.feed(chunk)?;
            // Only one that was inflated is larger.
            if chunk.len() > MAX_WRITE {
                _held = self.exchange.sharing.hold_answer(&self.exchange.request.caller, chunk.len())?;
            }
            self.witnesses.feed(&json).await?;
        } else {
            self.witnesses.feed(&chunk).await?;
        }
        match &mut self.stage {
            Stage::Pass => {}
            Stage::OnlyStatus(_) => return Ok(()),
            Stage::Edit(editor) => chunk = editor.feed(&chunk)?,
            Stage::Hold(_, body) if body.len() + chunk.len() > MAX_HELD => {
                return Err(Refusal::backend_error("The backend's answer is over 64 MiB. Ask for a smaller page."));
            }
            Stage::Hold(_, body) => {
                body.extend_from_slice(&chunk);
                return Ok(());
            }
        }
        if is_last && self.counted_stream.is_none() && self.grpc.is_none() {
            self.witnesses.update_record().await;
        }
        self.write(client, chunk, false).await
    }

    async fn write(&mut self, client: &mut ServerSession, mut chunk: Bytes, is_last: bool) -> Result<(), Refusal> {
        if let Some(mask) = &mut self.mask {
            chunk = mask.feed(chunk, is_last).await?;
        }
        if let Some(events) = &mut self.events {
            events.feed(&chunk, |_| {});
        }
        if chunk.is_empty() {
            return Ok(());
        }
        if let Some(grpc) = &mut self.grpc {
            chunk = grpc.for_client(chunk);
        }
        self.writing = true;
        client.write_response_body(chunk, false).await.map_err(|_| Refusal::client_gone())?;
        self.writing = false;
        Ok(())
    }

    pub async fn finish(&mut self, client: &mut ServerSession, trailers: Option<HeaderMap>) -> Result<(), Refusal> {
        if self.grpc.is_some() {
            return Box::pin(self.finish_grpc(client, trailers)).await;
        }
        self.witnesses.finish().await;
        self.write_rest(client).await
    }

    async fn write_rest(&mut self, client: &mut ServerSession) -> Result<(), Refusal> {
        if let Stage::Hold(mut head, body) = std::mem::replace(&mut self.stage, Stage::Pass) {
            let body = Box::pin(rewrite(self.exchange, &mut head, body.freeze())).await?;
            match self.grpc {
                Some(_) => drop(head.remove_header(&header::CONTENT_LENGTH)),
                None => set(&mut head, header::CONTENT_LENGTH, &body.len().to_string()),
            }
            self.write_head(client, head, true).await?;
            for start in (0..body.len()).step_by(MAX_WRITE) {
                self.write(client, body.slice(start..body.len().min(start + MAX_WRITE)), false).await?;
            }
        }
        self.write(client, Bytes::new(), true).await
    }

    async fn finish_grpc(&mut self, client: &mut ServerSession, trailers: Option<HeaderMap>) -> Result<(), Refusal> {
        let only_status = if let Stage::OnlyStatus(head) = &self.stage { Some(head.as_owned_parts()) } else { None };
        let trailers = only_status.as_ref().map(|head| head.headers.clone()).or(trailers);
        let mut trailers = trailers.or_else(|| self.grpc.as_ref()?.trailers_in_body()).unwrap_or_default();
        let code = Code::in_trailers(&trailers);
        match self.grpc.as_ref().and_then(|grpc| grpc.last_json(code)) {
            Some(json) => self.witnesses.feed(&json).await?,
            None => self.witnesses.broke_off(),
        }
        code.ok_or_else(|| Refusal::backend_unreachable("its answer has no gRPC status"))?;
        self.witnesses.finish().await;
        if self.exchange.permit().is_some() {
            trailers.remove(header::SET_COOKIE);
        }
        if self.exchange.is_for_visitor() {
            mask_trailers(self.exchange, &mut trailers).await?;
        }
        if let Some(mut head) = only_status {
            head.headers = trailers;
            head.headers.extend((!client.is_http2()).then(|| (header::CONTENT_LENGTH, 0.into())));
            return write_only_head(client, Box::new(head.into())).await.map_err(|_| Refusal::client_gone());
        }
        self.write_rest(client).await?;
        let Some(grpc) = self.grpc.take() else { return Ok(()) };
        grpc.end(client, trailers).await.map_err(|_| Refusal::client_gone())
    }

    /// Ends a stream with a last event, or a status, that says why. False if that would garble what came before.
    pub async fn end_with(&mut self, client: &mut ServerSession, dialect: &Dialect, refusal: &Refusal) -> bool {
        let end = async {
            match (&self.grpc, &self.events) {
                _ if self.writing || client.response_written().is_none_or(|head| head.status.is_informational()) => {
                    false
                }
                (Some(grpc), _) if grpc.can_end() => grpc.end(client, grpc_trailers(refusal)).await.is_ok(),
                (_, Some(events)) if events.is_between_events() => {
                    client.write_response_body(dialect.event(refusal).into(), true).await.is_ok()
                }
                _ => false,
            }
        };
        timeout(LAST_EVENT_DEADLINE, end).await == Ok(true)
    }
}

/// Sets a header to text of our own, which is always valid.
pub fn set(head: &mut ResponseHeader, name: header::HeaderName, value: &str) {
    let _ = head.insert_header(name, value);
}
