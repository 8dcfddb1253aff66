//! What a link lets its visitor do.

use std::sync::Arc;

use super::access::Scope;
use super::admission::Admission;
use super::denial::Denial;
use crate::model::{Approvals, Intent, Link, Obstacle, Operation, Session, SessionId};

/// Whose name a request with a token goes on in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ActAs {
    /// The owner's, if the [`Evidence`] allows.
    Owner,
    /// The visitor's own, as if there were no token.
    Visitor,
}

/// Decides all that can be decided without asking the backend.
pub fn act_as(admission: &Admission, intent: &Intent) -> Result<ActAs, Denial> {
    use Operation::*;
    let link = admission.link();
    let could_approve = intent.message.as_ref().is_some_and(|message| message.approves || message.could_approve);
    let names_ours = intent.sessions.contains(&link.session);
    if intent.obstacles.contains(&Obstacle::Upgrade) {
        return Err(Denial::NotLent("a protocol upgrade"));
    }
    // The backend would take a nameless caller for its default user.
    let as_visitor = admission.visitor().map(|_| ActAs::Visitor).ok_or(Denial::GuestElsewhere);
    match intent.operation {
        SendMessage | CancelTask | ChangeSession | ChangeStoredTask if link.settings.read_only => Err(Denial::ReadOnly),
        SendMessage if could_approve && !may_approve(admission) => Err(Denial::OwnerApproves),

        Unrelated | GetCard | ListSessions | ListAgentSessions => as_visitor,
        ListConversations | MaybeListTasks | Preflight => as_visitor,
        ListAgents | GetAgent | CreateAgent | UpdateAgent | DeleteAgent | UseAgent | OperateAgent | AnyAgent => {
            as_visitor
        }
        GetExtendedCard | CreateSession | GetSession | ListSessionTasks | ReadSessionPart | ChangeSession
            if !names_ours =>
        {
            as_visitor
        }

        GetExtendedCard | CreateSession | ReadSessionPart | ChangeSession | ChangeStoredTask => Err(Denial::OwnerOnly),
        PushConfig => Err(Denial::Webhook),
        UnknownMethod => Err(Denial::NotLent("an unknown A2A method")),
        Batch => Err(Denial::NotLent("a batch of calls")),
        Grpc => Err(Denial::NotLent("a gRPC call that is not A2A's, in protobuf, by HTTP/2 or gRPC-Web")),
        Mcp => Err(Denial::NotLent("MCP")),

        GetSession | ListSessionTasks | GetStoredTask | GetTask | ListTasks | SubscribeToTask | SendMessage
        | CancelTask => stays_within(link, intent).map(|()| ActAs::Owner),
    }
}

/// Whether a link shows the session as the backend has it, name and all, and not only a page made from it.
pub fn shows_session(link: &Link) -> bool {
    !link.settings.is_partial()
}

fn stays_within(link: &Link, intent: &Intent) -> Result<(), Denial> {
    if link.settings.is_partial() {
        Err(Denial::PageOnly)
    } else if intent.obstacles.contains(&Obstacle::Webhook) {
        Err(Denial::Webhook)
    } else if let Some(why) = intent.ambiguity() {
        Err(Denial::Ambiguous(why.clone()))
    } else if let Some(Obstacle::InvalidMessage(why)) = intent.obstacles.first() {
        Err(Denial::InvalidMessage(why.clone()))
    } else if intent.agent.is_some() && intent.agent != link.agent {
        Err(Denial::OtherAgent)
    } else if intent.sessions.iter().any(|session| *session != link.session) {
        Err(Denial::OtherSession)
    } else if !intent.names_subject {
        Err(Denial::NoSessionNamed)
    } else {
        Ok(())
    }
}

/// What the backend reports about a request.
#[derive(Debug, Default)]
pub struct Evidence {
    /// The owner's session that has the link's id now.
    pub session: Option<Arc<Session>>,
    /// Whether an A2A call goes to that session's agent. True of other requests.
    pub right_endpoint: bool,
    /// The session of each task named, in order.
    pub task_sessions: Vec<Option<SessionId>>,
}

/// Leave for one request to go on as the owner.
#[derive(Debug)]
pub struct Permit {
    admission: Admission,
    session: Arc<Session>,
}

impl Permit {
    pub fn admission(&self) -> &Admission {
        &self.admission
    }

    pub fn session(&self) -> &Arc<Session> {
        &self.session
    }

    /// A backend that ignores the filter in a list would show all the owner's tasks.
    pub fn lists_task(&self, session: &SessionId) -> bool {
        *session == self.session.id
    }
}

pub fn permit(admission: Admission, intent: &Intent, evidence: Evidence) -> Result<Permit, Denial> {
    if act_as(&admission, intent)? != ActAs::Owner {
        return Err(Denial::OtherSession);
    }
    let session = Scope::from(&admission).live(evidence.session)?;
    if !evidence.right_endpoint {
        return Err(Denial::OtherAgent);
    }
    let ours = evidence.task_sessions.iter().filter(|of| of.as_ref() == Some(&session.id));
    if ours.count() != intent.tasks.len() {
        return Err(Denial::OtherSession);
    }
    Ok(Permit { admission, session })
}

/// Whether this is the session that the link was made for, and no later one with the same id.
pub fn is_same_session(link: &Link, session: &Session) -> bool {
    Scope::of(link).is(session)
}

/// A guest never may, whatever the link says.
pub fn may_approve(admission: &Admission) -> bool {
    let settings = &admission.link().settings;
    let trusted = admission.is_owner() || admission.visitor().is_some() && settings.approvals == Approvals::Visitor;
    trusted && !settings.read_only
}

/// A copy shows all that the session holds, and needs an account to live in.
pub fn may_fork(admission: &Admission, session: &SessionId) -> Result<(), Denial> {
    let link = admission.link();
    if link.session != *session {
        Err(Denial::OtherSession)
    } else if !link.settings.allow_fork || link.settings.is_partial() {
        Err(Denial::NoFork)
    } else if admission.visitor().is_none() {
        Err(Denial::SignInFirst)
    } else {
        Ok(())
    }
}

/// An open page was drawn for the settings that the link had then, so it starts again if they change.
pub fn shows_the_same(before: &Admission, now: &Admission) -> Result<(), Denial> {
    let shown = |admission: &Admission| {
        let settings = &admission.link().settings;
        (settings.read_only, settings.redact, settings.approvals, settings.allow_fork, settings.expires_at)
    };
    if shown(before) == shown(now) { Ok(()) } else { Err(Denial::Changed) }
}

/// Of several links to one session, keeps the one that allows most, and of those the newest.
pub fn strongest(mut admissions: Vec<Admission>) -> Vec<Admission> {
    admissions.sort_by_key(|admission| {
        (admission.link().settings.read_only, !may_approve(admission), std::cmp::Reverse(admission.link().id))
    });
    let mut seen = std::collections::HashSet::new();
    admissions.retain(|admission| seen.insert((admission.link().session.clone(), admission.link().session_created_at)));
    admissions
}
