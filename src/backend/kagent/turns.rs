//! A conversation in kagent's task store, and messages to its agents.

use std::sync::Arc;

use async_trait::async_trait;
use http::StatusCode;

use super::controller::Kagent;
use super::feed::TaskFeed;
use crate::a2a::answer::AnswerIds;
use crate::a2a::outgoing::{Delivery, Outgoing};
use crate::backend::credentials::Credentials;
use crate::backend::messages::{OnEvents, not_accepted, not_stopped};
use crate::backend::senders::Senders;
use crate::backend::traits::{Feed, Tasks, Turns};
use crate::conversation::Turn;
use crate::model::{AgentRef, Binding, Endpoint, Refusal, Session, SessionId, TaskId, Version};
use crate::policy::Admission;

#[async_trait]
impl Turns for Kagent {
    async fn all(&self, session: &Session, credentials: &Credentials) -> Result<Vec<Turn>, Refusal> {
        let tasks = self.attributed_tasks(session, credentials, &mut Senders::default()).await?;
        Ok(tasks.iter().map(|task| Turn::of(task.node())).collect())
    }

    async fn of_task(
        &self,
        session: &Session,
        task: &TaskId,
        credentials: &Credentials,
    ) -> Result<Option<Turn>, Refusal> {
        let mut found = Vec::from_iter(self.get(session, task, credentials).await?);
        Senders::default().correct(&self.store, &session.owner, &mut found).await?;
        // Its agents take a decision, however they mark their calls.
        Ok(found.first().map(|task| Turn { calls: Vec::new(), ..Turn::of(task.node()) }))
    }

    fn feed(self: Arc<Self>, _session: &SessionId) -> Box<dyn Feed> {
        Box::new(TaskFeed::new(self))
    }

    /// As a stream, since that alone has the text that kagent's agents never store.
    async fn deliver(
        &self,
        session: &Session,
        _admission: Option<&Admission>,
        message: &Outgoing,
        credentials: &Credentials,
        on_events: OnEvents<'_>,
    ) -> Result<AnswerIds, Refusal> {
        for endpoint in endpoints(session) {
            let request = self.client.message_request(&endpoint, message, Delivery::Streamed, &[], credentials)?;
            match self.client.stream_turn(request, on_events).await? {
                Err((StatusCode::NOT_FOUND, _)) => {}
                outcome => return outcome.map_err(|(status, _)| not_accepted(status)),
            }
        }
        Err(Refusal::backend_error("kagent no longer has the session's agent."))
    }

    async fn cancel(&self, session: &Session, task: &TaskId, credentials: &Credentials) -> Result<(), Refusal> {
        for endpoint in endpoints(session) {
            if self.client.cancel_task(&endpoint, &session.id, task, credentials).await? {
                return Ok(());
            }
        }
        Err(not_stopped())
    }
}

/// Where a session's agent may be: a session does not say whether it runs in a sandbox.
fn endpoints(session: &Session) -> Vec<Endpoint> {
    let at = |root, agent: &AgentRef| Endpoint {
        binding: Binding::JsonRpc,
        version: Version::V0_3,
        path: format!("/api/{root}/{}/", agent.as_str()),
        tenant: String::new(),
        enveloped: false,
    };
    session.agent.iter().flat_map(|agent| [at("a2a", agent), at("a2a-sandboxes", agent)]).collect()
}
