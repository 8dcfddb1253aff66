//! A conversation in kagent's tasks, and messages to its agents.

use std::sync::Arc;

use async_trait::async_trait;
use http::HeaderValue;
use serde_json::json;

use super::controller::{KagentV1, busy, endpoint_of};
use super::feed::TaskFeed;
use crate::a2a::answer::AnswerIds;
use crate::a2a::outgoing::{Delivery, Outgoing};
use crate::backend::credentials::Credentials;
use crate::backend::messages::{OnEvents, not_accepted, not_stopped};
use crate::backend::senders::Senders;
use crate::backend::traits::{Feed, Tasks, Turns};
use crate::conversation::{CONFIRMATIONS, Turn, confirmation_response};
use crate::model::{Refusal, Session, SessionId, TaskId};
use crate::policy::Admission;

#[async_trait]
impl Turns for KagentV1 {
    async fn all(&self, session: &Session, credentials: &Credentials) -> Result<Vec<Turn>, Refusal> {
        let listed = self.list_tasks(session, String::new(), credentials, &mut Senders::default()).await?;
        Ok(listed.tasks.iter().map(|task| Turn::of(task.node())).collect())
    }

    async fn of_task(
        &self,
        session: &Session,
        task: &TaskId,
        credentials: &Credentials,
    ) -> Result<Option<Turn>, Refusal> {
        let mut found = Vec::from_iter(self.get(session, task, credentials).await?);
        Senders::default().correct(&self.store, &session.owner, &mut found).await?;
        Ok(found.first().map(|task| Turn::of(task.node())))
    }

    fn feed(self: Arc<Self>, _session: &SessionId) -> Box<dyn Feed> {
        Box::new(TaskFeed::new(self))
    }

    async fn deliver(
        &self,
        session: &Session,
        _admission: Option<&Admission>,
        message: &Outgoing,
        credentials: &Credentials,
        on_events: OnEvents<'_>,
    ) -> Result<AnswerIds, Refusal> {
        let endpoint = endpoint_of(session)?;
        let (path, mut call) = message.call(&endpoint, Delivery::Streamed, &[]);
        if let (Some(task), Some((first, files))) = (&message.task, message.parts.split_first())
            && let Some(waiting) = self.get(session, task, credentials).await?
            && let Some((words, response)) = confirmation_response(waiting.node(), &first["data"])
        {
            let sent = &mut call["params"]["message"];
            sent["parts"] = [json!({"text": words})].into_iter().chain(files.iter().cloned()).collect();
            (sent["extensions"], sent["metadata"][CONFIRMATIONS]) = (json!([CONFIRMATIONS]), response);
        }
        let mut request = self.client.rpc_request(&endpoint, &path, &call, credentials)?;
        // Without it, an agent that asks for a confirmation in this turn could never be answered.
        request.headers_mut().insert("a2a-extensions", HeaderValue::from_static(CONFIRMATIONS));
        self.client
            .stream_turn(request, on_events)
            .await?
            .map_err(|(status, code)| if code == Some(-32004) { busy() } else { not_accepted(status) })
    }

    async fn cancel(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<(), Refusal> {
        let found = self.client.cancel_task(&endpoint_of(session)?, &session.id, task, credentials).await?;
        found.then_some(()).ok_or_else(not_stopped)
    }
}
