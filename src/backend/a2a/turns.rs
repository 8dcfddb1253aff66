//! A plain agent's conversations, from our record, and messages to it.

use std::sync::Arc;

use async_trait::async_trait;
use futures_util::StreamExt;

use super::record::RecordFeed;
use super::server::A2aServer;
use crate::a2a::answer::{AnswerIds, AnswerObserver};
use crate::a2a::outgoing::{Delivery, Outgoing};
use crate::a2a::shape::Shape;
use crate::a2a::trim::Trimmer;
use crate::backend::credentials::Credentials;
use crate::backend::messages::{OnEvents, TURN_DEADLINE, not_accepted, not_stopped};
use crate::backend::recording::{Recording, Sent};
use crate::backend::traits::{Feed, Turns};
use crate::conversation::Turn;
use crate::http::headers::is_event_stream;
use crate::model::json::Json;
use crate::model::{Endpoint, Refusal, Session, SessionId, TaskId};
use crate::policy::Admission;

impl A2aServer {
    /// Where a session's first message goes. No visitor is led to an agent only because its owner has used that.
    async fn first_endpoint(
        &self,
        session: &Session,
        is_owners: bool,
        credentials: &Credentials,
    ) -> Result<Endpoint, Refusal> {
        let path = self.routes.chat_path.as_deref();
        let card = self.endpoints.near(path.unwrap_or_default(), credentials).await;
        let mut endpoint =
            card.and_then(|card| card.interfaces.iter().find(|it| self.bindings().contains(&it.binding)).cloned());
        if endpoint.is_none() && path.is_none() && is_owners {
            endpoint = self.sessions.list(&session.owner).await?.into_iter().find_map(|latest| latest.endpoint);
        }
        endpoint.ok_or_else(|| {
            Refusal::backend_error(
                "The agent has no card that says where to send a message. If it is running, --chat-path must name the \
                 path that its card is under.",
            )
        })
    }
}

#[async_trait]
impl Turns for A2aServer {
    async fn all(&self, session: &Session, credentials: &Credentials) -> Result<Vec<Turn>, Refusal> {
        self.record.turns(session, credentials).await
    }

    async fn of_task(
        &self,
        session: &Session,
        task: &TaskId,
        credentials: &Credentials,
    ) -> Result<Option<Turn>, Refusal> {
        Ok(self.all(session, credentials).await?.into_iter().rfind(|turn| turn.id == task.as_str()))
    }

    fn feed(self: Arc<Self>, session: &SessionId) -> Box<dyn Feed> {
        Box::new(RecordFeed::new(Arc::clone(&self.record), session))
    }

    async fn deliver(
        &self,
        session: &Session,
        admission: Option<&Admission>,
        message: &Outgoing,
        credentials: &Credentials,
        on_events: OnEvents<'_>,
    ) -> Result<AnswerIds, Refusal> {
        let endpoint = &match &session.endpoint {
            Some(used) => used.clone(),
            None => self.first_endpoint(session, admission.is_none(), credentials).await?,
        };
        let (card, credentials) = &self.endpoints.prepare(endpoint, credentials).await;
        let delivery = if card.streams { Delivery::Streamed } else { Delivery::NotWaitedFor };
        let request = self.client.message_request(endpoint, message, delivery, &card.output_modes, credentials)?;
        let sent = Sent {
            owner: &session.owner,
            admission,
            session: Some(&session.id),
            continued: message.task.as_ref(),
            endpoint,
            is_plain_call: true,
            credentials,
        };
        let call = Json::of_members([("message", message.message(Shape::of(endpoint)))]);
        let mut trimmer = Trimmer::new();
        trimmer.feed(call.node().json().as_bytes());
        drop(call);
        let mut recording = self.record.begin_with(sent, trimmer).await?;
        let exchange = async {
            let answer = self.client.open(request).await;
            if answer.as_ref().err().is_none_or(|failure| failure.was_sent) {
                recording.sending();
            }
            let (head, mut body) = answer.map_err(|failure| Refusal::backend_unreachable(failure.cause))?.into_parts();
            let is_stream = is_event_stream(&head.headers);
            let (mut observer, mut accepted) =
                (AnswerObserver::new(is_stream).in_session(Some(session.id.clone())), None);
            recording.start(head.status, is_stream);
            while let Some(chunk) = body.next().await.filter(|_| head.status.is_success()) {
                let chunk = chunk.map_err(Refusal::backend_unreachable)?;
                for ids in observer.feed(&chunk) {
                    recording.note_ids(accepted.insert(ids)).await.map_err(Refusal::too_late)?;
                }
                recording.feed(&chunk);
                if is_stream && accepted.is_some() {
                    on_events(&[]);
                }
            }
            recording.end().await;
            accepted.ok_or_else(|| not_accepted(head.status))
        };
        let outcome = tokio::time::timeout(TURN_DEADLINE, exchange).await;
        outcome.map_err(|_| Refusal::backend_unreachable("the turn took over 30 minutes"))?
    }

    async fn cancel(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<(), Refusal> {
        let endpoint = session.endpoint.as_ref().ok_or_else(not_stopped)?;
        let (_, credentials) = &self.endpoints.prepare(endpoint, credentials).await;
        self.client.cancel_task(endpoint, &session.id, task, credentials).await?.then_some(()).ok_or_else(not_stopped)
    }

    async fn note_link(&self, session: &Session, credentials: &Credentials) {
        self.record.fill_gaps_soon(session, credentials).await;
    }

    fn start(&self) {
        self.record.start();
    }

    async fn sweep(&self) -> Result<(), Refusal> {
        self.sessions.expire_turns(self.record.keep).await
    }

    async fn flush(&self) {
        self.record.writer.flush(&self.sessions).await;
    }
}
