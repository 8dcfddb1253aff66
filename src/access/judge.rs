//! Gathers the facts that the policy needs, and asks it. No decision is made here.

use std::pin::pin;

use futures_util::future::poll_immediate;
use http::HeaderMap;

use crate::access::Gate;
use crate::access::agents::AgentVerdict;
use crate::access::turns::Turn;
use crate::app::App;
use crate::backend::{Purpose, Voice};
use crate::ids::SessionId;
use crate::model::{Ask, Caller, Guard, Operation};
use crate::policy::{self, Admission, Course, Evidence, Permit};
use crate::refusal::Refusal;
use crate::store::Action;
use crate::target::Target;

pub struct Judge<'a> {
    pub app: &'a App,
    pub caller: &'a Caller,
    pub gate: Gate<'a>,
    pub ask: &'a Ask,
    pub headers: &'a HeaderMap,
    pub target: &'a Target,
}

pub struct Verdict {
    /// Set if the request goes on as a link's owner, and not as its sender.
    pub permit: Option<Permit>,
    pub sees_recorded_headers: bool,
    /// Whether the name of an agent that is being created or deleted keeps its owner and grants.
    pub keeps_grants: bool,
    /// Whether the request is judged again while it lasts.
    pub watched: bool,
}

impl Judge<'_> {
    pub async fn decide(&self, admission: Option<Admission>) -> Result<Verdict, Refusal> {
        let of_link = admission.as_ref().and_then(|admission| admission.link().agent.clone());
        if let Some(admission) = admission
            && policy::course(&admission, self.ask)? == Course::AsOwner
        {
            let evidence = self.evidence(&admission).await?;
            if evidence.right_endpoint {
                self.check_first_message(|| self.app.backend.speak_as(admission.mandate(), self.headers)).await?;
            }
            // Reading the body and the look-ups took time, in which the link may have changed.
            let permit = policy::permit(self.gate.renew(&admission).await?, self.ask, evidence)?;
            {
                let mut recording = pin!(self.record(permit.admission()));
                if let Some(counted) = poll_immediate(&mut recording).await {
                    counted?;
                } else {
                    // So may it while the request was being stored.
                    recording.await?;
                    policy::course(&self.gate.renew(&admission).await?, self.ask)?;
                }
            }
            return Ok(Verdict {
                permit: Some(permit),
                sees_recorded_headers: false,
                keeps_grants: false,
                watched: true,
            });
        }
        let AgentVerdict { keeps_grants, rechecked } =
            self.app.agents.authorize(self.caller, self.ask, of_link.as_ref()).await?;
        let guard = self.pass_guards().await?;
        let sees_recorded_headers = policy::sees_recorded_headers(self.caller, guard.as_ref(), self.app.store.is_up());
        Ok(Verdict { permit: None, sees_recorded_headers, keeps_grants, watched: rechecked })
    }

    /// The last step before a message goes out. Putting its turn on record takes time, in which the link may change.
    pub async fn begin_turn(&self, permit: &Permit) -> Result<Option<Turn>, Refusal> {
        let mut turn = None;
        if Turn::matters(self.app, permit) {
            turn = Some(Turn::begin(self.app, permit, self.ask.continued.as_ref()).await?);
        }
        let allowed = async { Ok(policy::course(&self.gate.renew(permit.admission()).await?, self.ask)?) };
        if let Err(refusal) = allowed.await {
            if let Some(turn) = turn {
                turn.end().await;
            }
            return Err(refusal);
        }
        Ok(turn)
    }

    async fn record(&self, admission: &Admission) -> Result<(), Refusal> {
        let action = match self.ask.operation {
            Operation::SendMessage if self.ask.approves => Action::Approved,
            Operation::SendMessage => Action::Sent,
            Operation::CancelTask => Action::Canceled,
            _ => Action::Opened,
        };
        self.gate.record(admission, action).await
    }

    /// Stops at the first fact that speaks against the request, so that nothing is asked in the
    /// owner's name at an endpoint that is not the session's.
    async fn evidence(&self, admission: &Admission) -> Result<Evidence, Refusal> {
        let backend = &self.app.backend;
        let session = self.app.live.session(admission).await?;
        let endpoint = self.ask.endpoint.as_ref();
        if endpoint.is_none() && self.ask.tasks.is_empty() {
            return Ok(Evidence { session: Some(session), right_endpoint: true, task_sessions: Vec::new() });
        }
        let voice = backend.speak_as(admission.mandate(), self.headers)?;
        let right_endpoint = match endpoint {
            Some(endpoint) => backend.is_endpoint_of(&session, endpoint, &voice).await,
            None => true,
        };
        let mut task_sessions = Vec::new();
        for task in self.ask.tasks.iter().filter(|_| right_endpoint) {
            task_sessions.push(backend.task_session(task, endpoint, &voice, Purpose::Lending).await?);
        }
        Ok(Evidence { session: Some(session), right_endpoint, task_sessions })
    }

    /// Returns the guard of a session named, if any has one.
    async fn pass_guards(&self) -> Result<Option<Guard>, Refusal> {
        let (backend, ask) = (&self.app.backend, self.ask);
        policy::judgeable(ask)?;
        let mut guard = None;
        for session in &ask.sessions {
            guard = self.pass_guard(session).await?.or(guard);
        }
        for task in &ask.tasks {
            let voice = Voice::of_caller(self.headers, self.target);
            if let Some(session) = backend.task_session(task, ask.endpoint.as_ref(), &voice, Purpose::Guarding).await? {
                self.pass_guard(&session).await?;
            }
        }
        if let (true, Operation::ChangeStoredTask, [session], [task]) =
            (guard.is_some(), ask.operation, &*ask.sessions, &*ask.tasks)
        {
            backend.protect_task(session, task).await;
        }
        if let (Some(server), Operation::SendMessage, Some(user)) = (backend.kept(), ask.operation, &self.caller.user) {
            // The answer will have to be recorded, and by then the message cannot be taken back.
            self.app.store.reachable().await?;
            self.check_first_message(|| Ok(Voice { query: None, ..Voice::of_caller(self.headers, self.target) }))
                .await?;
            for session in &ask.sessions {
                policy::owns(self.caller, &server.sessions.claim(user, session, None).await?)?;
            }
        }
        Ok(guard)
    }

    async fn check_first_message(&self, voice: impl Fn() -> Result<Voice, Refusal>) -> Result<(), Refusal> {
        let (Some(server), Operation::SendMessage) = (self.app.backend.kept(), self.ask.operation) else {
            return Ok(());
        };
        let path = self.ask.endpoint.as_ref().map_or("", |endpoint| &endpoint.path);
        for session in &self.ask.sessions {
            Box::pin(server.endpoints.check_first_message(session, path, &voice()?)).await?;
        }
        Ok(())
    }

    async fn pass_guard(&self, session: &SessionId) -> Result<Option<Guard>, Refusal> {
        let mut guard = self.app.backend.guard(session).await?;
        if let Some(guard) = guard.as_mut().filter(|_| policy::depends_on_agent(self.caller, self.ask.operation)) {
            // The session may have moved since it was shared.
            let now = Box::pin(self.app.backend.session(policy::owner_of_guarded(guard), session)).await?;
            guard.agent = now.map_or(guard.agent.take(), |session| session.agent);
        }
        policy::guard(self.caller, self.ask.operation, guard.as_ref())?;
        Ok(guard)
    }

    /// Returns once a verdict no longer holds, or can no longer be checked.
    pub async fn until_withdrawn(&self, verdict: &Verdict) -> Refusal {
        if let Some(permit) = &verdict.permit {
            return self
                .gate
                .until_withdrawn(permit.admission(), |renewed| policy::course(renewed, self.ask).map(drop))
                .await;
        }
        if !verdict.watched {
            return std::future::pending().await;
        }
        tokio::time::sleep(super::RECHECK_INTERVAL).await;
        Box::pin(super::keep_checking(|| super::promptly(self.app.agents.recheck(self.caller, self.ask)))).await
    }
}
