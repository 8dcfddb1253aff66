//! The backend's answer on its way to the client: passed on, watched, edited, or held and rewritten.

use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use http::{Method, StatusCode, header};
use pingora_core::protocols::http::ServerSession;
use pingora_http::ResponseHeader;

use super::head::{HOP_BY_HOP, nominated};
use super::relay::client_gone;
use super::rewrite::{Rewriter, Treatment};
use crate::a2a::answer::Observer;
use crate::a2a::session::SessionEditor;
use crate::a2a::sse::EventStream;
use crate::access::token_mask::{Framing, TokenMask};
use crate::access::turns::Turn;
use crate::live_text::Tap;
use crate::metrics::{METRICS, Open};
use crate::model::Operation;
use crate::refusal::Refusal;

/// The largest card, session list or task list that is held to be rewritten.
const MAX_HELD: usize = 64 << 20;
const MAX_WRITE: usize = 64 * 1024;
/// How long a client gets to take the last event of a stream that we end.
const LAST_EVENT_DEADLINE: Duration = Duration::from_millis(100);

enum Mode {
    Pass,
    Observe(Box<Observer>),
    Edit(Box<SessionEditor>),
    Hold(Box<ResponseHeader>, BytesMut),
}

pub struct Reply<'a> {
    rewriter: Rewriter<'a>,
    treatment: Treatment,
    mode: Mode,
    /// Whether we may have to end the answer.
    watched: bool,
    turn: Option<Turn>,
    /// Follows a stream that we may have to end.
    events: Option<EventStream>,
    /// Set on an answer for a visitor.
    mask: Option<Box<TokenMask>>,
    tap: Option<Box<Tap>>,
    /// Stays set if the relay is dropped in the middle of a write.
    writing: bool,
    admitted: Instant,
    counted_stream: Option<Open>,
}

impl<'a> Reply<'a> {
    pub fn new(rewriter: Rewriter<'a>, watched: bool, turn: Option<Turn>) -> Self {
        let treatment = if turn.is_some() { Treatment::Observe } else { rewriter.treatment() };
        Self {
            treatment,
            rewriter,
            mode: Mode::Pass,
            watched,
            turn,
            events: None,
            mask: None,
            tap: None,
            writing: false,
            admitted: Instant::now(),
            counted_stream: None,
        }
    }

    /// For a request of which the backend got nothing.
    pub async fn unsent(&mut self) {
        if let Some(turn) = self.turn.take() {
            Box::pin(turn.end()).await;
        }
    }

    /// Whether the answer is needed even if the client has left, to record who owns an agent.
    pub fn must_be_heard(&self) -> bool {
        matches!(self.rewriter.ask.operation, Operation::CreateAgent | Operation::DeleteAgent)
    }

    pub async fn start(&mut self, client: &mut ServerSession, mut head: Box<ResponseHeader>) -> Result<(), Refusal> {
        let has_body = self.rewriter.request.method != Method::HEAD
            && !matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        let is_stream = head
            .headers
            .get(header::CONTENT_TYPE)
            .is_some_and(|value| value.as_bytes().starts_with(b"text/event-stream"));
        self.clean(&mut head);
        METRICS.backend_seconds.observe(self.admitted.elapsed().as_secs_f64());
        self.counted_stream = is_stream.then(|| Open::in_gauge(&METRICS.streams));

        let is_apps_stream = is_stream && self.rewriter.ask.operation == Operation::MaybeListTasks;
        let treatment =
            if has_body && head.status.is_success() && !is_apps_stream { self.treatment } else { Treatment::None };
        let (ask, app) = (self.rewriter.ask, self.rewriter.app);
        if has_body && self.rewriter.permit.is_some_and(|permit| !permit.admission().is_owner()) {
            self.mask = Some(Box::new(TokenMask::new(match ask.operation {
                _ if !is_stream || treatment == Treatment::Rewrite => Framing::Document,
                Operation::SendMessage => Framing::Events,
                _ => Framing::Subscription,
            })));
        }
        if is_stream && ask.operation == Operation::SendMessage {
            let session = self.rewriter.permit.map(|permit| &permit.session().id).or(ask.sessions.first());
            self.tap =
                self.rewriter.acting_user().zip(session).map(|(owner, id)| Box::new(app.live_text.tap(owner, id)));
        }
        if (treatment != Treatment::None || self.mask.is_some())
            && head.headers.get(header::CONTENT_ENCODING).is_some_and(|value| value != "identity")
        {
            return Err(Refusal::backend_error("The backend compressed an answer that we must read, unasked."));
        }
        match treatment {
            Treatment::None => {}
            Treatment::Observe => {
                self.mode = Mode::Observe(Box::new(Observer::new(is_stream).in_session(ask.sessions.first().cloned())));
            }
            Treatment::EditSession { read_only, hide_headers } => {
                head.remove_header(&header::CONTENT_LENGTH);
                self.mode = Mode::Edit(Box::new(SessionEditor::new(read_only, hide_headers)));
            }
            Treatment::Rewrite => {
                self.mode = Mode::Hold(head, BytesMut::new());
                return Ok(());
            }
        }
        let open_ended = has_body && !head.headers.contains_key(header::CONTENT_LENGTH);
        if open_ended && self.rewriter.request.version == http::Version::HTTP_11 {
            set(&mut head, header::TRANSFER_ENCODING, "chunked");
        }
        self.writing = true;
        client.write_response_header(head).await.map_err(|_| client_gone())?;
        self.writing = false;
        self.events = (open_ended && is_stream && self.watched).then(EventStream::new);
        Ok(())
    }

    fn clean(&self, head: &mut ResponseHeader) {
        let named: Vec<String> = nominated(&head.headers).map(str::to_owned).collect();
        for name in HOP_BY_HOP.into_iter().chain(["transfer-encoding"]).chain(named.iter().map(String::as_str)) {
            head.remove_header(name);
        }
        head.set_version(http::Version::HTTP_11);
        if self.rewriter.permit.is_some() {
            // A cookie would be the owner's, and a cached answer would outlive the link.
            head.remove_header(&header::SET_COOKIE);
            set(head, header::CACHE_CONTROL, "no-store, no-transform");
        }
    }

    pub async fn relay(&mut self, client: &mut ServerSession, mut chunk: Bytes) -> Result<(), Refusal> {
        match &mut self.mode {
            Mode::Pass => {}
            // Recorded before the client learns the ids, so that they are never unguarded.
            Mode::Observe(observer) => {
                for sighting in observer.feed(&chunk) {
                    Box::pin(self.rewriter.record(sighting.clone())).await?;
                    if let Some(turn) = &mut self.turn {
                        Box::pin(turn.sighted(&sighting)).await?;
                    }
                }
            }
            Mode::Edit(editor) => chunk = editor.feed(&chunk)?,
            Mode::Hold(_, body) if body.len() + chunk.len() > MAX_HELD => {
                return Err(Refusal::backend_error("The backend's answer is over 64 MiB. Ask for a smaller page."));
            }
            Mode::Hold(_, body) => {
                body.extend_from_slice(&chunk);
                return Ok(());
            }
        }
        if let Some(tap) = &mut self.tap {
            tap.feed(&chunk);
        }
        self.write(client, chunk, false).await
    }

    async fn write(&mut self, client: &mut ServerSession, mut chunk: Bytes, is_last: bool) -> Result<(), Refusal> {
        if let Some(mask) = &mut self.mask {
            chunk = mask.feed(&self.rewriter.app.store, &chunk, is_last).await?;
        }
        if let Some(events) = &mut self.events {
            events.feed(&chunk, |_| {});
        }
        if chunk.is_empty() {
            return Ok(());
        }
        self.writing = true;
        client.write_response_body(chunk, false).await.map_err(|_| client_gone())?;
        self.writing = false;
        Ok(())
    }

    pub async fn finish(&mut self, client: &mut ServerSession) -> Result<(), Refusal> {
        if let Some(turn) = self.turn.take() {
            Box::pin(turn.answered()).await;
        }
        if let Mode::Hold(mut head, body) = std::mem::replace(&mut self.mode, Mode::Pass) {
            let body = Box::pin(self.rewriter.rewrite(&mut head, body.freeze())).await?;
            set(&mut head, header::CONTENT_LENGTH, &body.len().to_string());
            client.write_response_header(head).await.map_err(|_| client_gone())?;
            for start in (0..body.len()).step_by(MAX_WRITE) {
                self.write(client, body.slice(start..body.len().min(start + MAX_WRITE)), false).await?;
            }
        }
        self.write(client, Bytes::new(), true).await
    }

    /// Ends a stream with one last event, if that can be done without garbling another.
    pub async fn end_with_event(&mut self, client: &mut ServerSession, event: String) -> bool {
        if self.writing || !self.events.as_ref().is_some_and(EventStream::is_between_events) {
            return false;
        }
        matches!(
            tokio::time::timeout(LAST_EVENT_DEADLINE, client.write_response_body(event.into(), true)).await,
            Ok(Ok(()))
        )
    }
}

/// Sets a header to text of our own, which is always valid.
pub fn set(head: &mut ResponseHeader, name: header::HeaderName, value: &str) {
    let _ = head.insert_header(name, value);
}
