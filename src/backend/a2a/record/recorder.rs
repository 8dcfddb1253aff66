//! Begins the record of a turn.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_trait::async_trait;
use chrono::Utc;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::live::{OpenTurn, TurnState};
use super::passing::{Origin, Passing};
use super::state::Record;
use super::writer::LEASE;
use crate::a2a::grpc::call::unreadable;
use crate::a2a::grpc::methods::Method;
use crate::a2a::protobuf::json::Transcoder;
use crate::a2a::trim::{Trimmed, Trimmer};
use crate::backend::credentials::Credentials;
use crate::backend::recording::{Recorder, Recording, Sent};
use crate::conversation::{Item, RecordedTurn};
use crate::http::spool::Spool;
use crate::model::json::Node;
use crate::model::{Binding, Refusal, TaskId, UserId};
use crate::store::{NewTurn, TurnRow};

/// How long a client's look at a task waits for ours.
const CATCH_UP_DEADLINE: Duration = Duration::from_secs(1);

#[async_trait]
impl Recorder for Arc<Record> {
    async fn begin(&self, sent: Sent<'_>, call: &mut Spool) -> Result<Box<dyn Recording>, Refusal> {
        let mut trimmer = Trimmer::new();
        let method =
            Method::named(sent.endpoint.version, "SendMessage").filter(|_| sent.endpoint.binding == Binding::Grpc);
        let mut transcoder = method.map(|method| Transcoder::new(method.request));
        while let Some(chunk) = call.next_chunk().await? {
            match &mut transcoder {
                Some(transcoder) => trimmer.feed(&transcoder.feed(&chunk).map_err(unreadable)?),
                None => trimmer.feed(&chunk),
            }
        }
        call.rewind().await?;
        Ok(Box::new(self.begin_with(sent, trimmer).await?))
    }

    async fn catch_up(&self, owner: &UserId, task: &TaskId, credentials: &Credentials) {
        if !self.settled.contains_key(task) {
            let _ = timeout(CATCH_UP_DEADLINE, self.catch_up_on_task(owner, task, credentials)).await;
        }
    }
}

impl Record {
    /// `call` has been fed the whole call.
    pub async fn begin_with(self: &Arc<Self>, sent: Sent<'_>, call: Trimmer) -> Result<Passing, Refusal> {
        let mut message = match call.finish() {
            Trimmed::Copy { json, .. } => Item::sent_in(Node::parse(&json)),
            Trimmed::TooLarge | Trimmed::NotJson => Item::sent_in(Node::NULL),
        };
        let Sent { owner, admission, continued, endpoint, is_plain_call, .. } = sent;
        let own_name = message.initiated_by().filter(|name| name == owner.as_str());
        message.set_sender(admission.map(|admission| admission.name()).or(own_name.as_deref()));
        let session = match (sent.session, continued) {
            (None, Some(task)) => self.sessions.task_session(task).await?,
            (session, _) => session.cloned(),
        };
        let is_first = match &session {
            Some(session) => !self.sessions.is_accepted(session).await?,
            None => true,
        };
        let sender = admission.map_or(Some(owner), |admission| admission.visitor());
        let new = NewTurn { owner, session: session.as_ref(), continued, sender, message: &message, endpoint };
        let begun = self.sessions.begin_turn(&new, self.keep.is_zero(), LEASE).await?;

        let turn = RecordedTurn {
            id: begun.as_ref().map_or(0, |begun| begun.id),
            task: continued.map(|task| task.as_str().to_owned()),
            message: Some(message),
            continues: continued.is_some(),
            after_gap: begun.as_ref().is_some_and(|begun| begun.after_gap),
            pending: true,
            ..RecordedTurn::default()
        };
        let sent_at = begun.as_ref().map_or_else(Utc::now, |begun| begun.sent_at);
        let state = TurnState {
            row: TurnRow { passing: true, ..TurnRow::new(turn, Some(endpoint.clone()), sent_at) },
            session: begun.as_ref().map_or(session, |begun| begun.session.clone()),
            ending: None,
            is_urgent: false,
            written: (0, Instant::now()),
        };
        let origin = Origin {
            owner: owner.clone(),
            endpoint: endpoint.clone(),
            is_plain_call,
            is_first: is_first || begun.as_ref().is_some_and(|begun| begun.all_rejected),
            continues: continued.is_some(),
            may_move: is_first && admission.is_none(),
            is_recorded: begun.is_some(),
        };
        let open = Arc::new(OpenTurn { state: Mutex::new(state), stored: Notify::new() });
        let passing = Passing::new(Arc::clone(self), origin, open);
        if let Some(session) = begun.filter(|begun| begun.owes_transcript).and_then(|begun| begun.session) {
            // It goes on if the client leaves, so that the transcript is neither lost nor given twice.
            let handover = Arc::clone(self).hand_over_owed(owner.clone(), session, sent.credentials.clone());
            tokio::spawn(handover).await.map_err(|_| Refusal::internal("The transcript could not be sent."))??;
        }
        Ok(passing)
    }
}
