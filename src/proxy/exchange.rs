//! A request that has been authorised.

use super::upstream::Upstream;
use crate::a2a::answer::AnswerIds;
use crate::backend::{Editor, Handling, SessionView};
use crate::http::request::Request;
use crate::http::site::Site;
use crate::model::{Binding, Intent, Operation, Refusal, UserId};
use crate::policy::Permit;
use crate::sharing::Sharing;
use crate::sharing::authorize::Authorization;

pub struct Exchange<'a> {
    pub sharing: &'a Sharing,
    pub site: &'a Site,
    pub upstream: &'a Upstream,
    pub request: &'a Request,
    pub intent: Intent,
    pub handling: Handling<'a>,
    pub authorization: Authorization,
}

/// How the backend's answer reaches the client.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ResponseMode {
    Pass,
    /// Unchanged, while the session and task in it are noted.
    Observe,
    /// Edited as it streams by.
    Edit,
    /// Held whole, and rewritten.
    Rewrite,
}

impl Exchange<'_> {
    pub fn permit(&self) -> Option<&Permit> {
        self.authorization.permit.as_ref()
    }

    /// Whether the answer goes to someone who is not the session's owner.
    pub fn is_for_visitor(&self) -> bool {
        self.permit().is_some_and(|permit| !permit.admission().is_owner())
    }

    pub fn acting_user(&self) -> Option<&UserId> {
        self.permit().map(|permit| &permit.session().owner).or(self.request.caller.user.as_ref())
    }

    pub fn response_mode(&self) -> ResponseMode {
        use Operation::*;
        match (self.handling, self.intent.operation) {
            (Handling::Edit(_), _) => ResponseMode::Edit,
            (Handling::Record(_), _) if self.acting_user().is_some() => ResponseMode::Observe,
            (Handling::Filter(_), _)
            | (_, GetCard | GetExtendedCard | ListAgentSessions | ListTasks | MaybeListTasks)
            | (_, Preflight | CreateAgent | DeleteAgent) => ResponseMode::Rewrite,
            _ => ResponseMode::Pass,
        }
    }

    pub fn editor(&self) -> Option<Box<dyn Editor>> {
        let Handling::Edit(new_editor) = self.handling else { return None };
        Some(new_editor(SessionView {
            read_only: self.permit().is_some_and(|permit| permit.admission().link().settings.read_only),
            hide_headers: !self.authorization.sees_recorded_headers,
        }))
    }

    pub async fn record(&self, ids: AnswerIds) -> Result<(), Refusal> {
        match (self.handling, self.acting_user()) {
            (Handling::Record(recorder), Some(user)) => recorder.record(user, &self.intent, ids).await,
            _ => Ok(()),
        }
    }

    pub fn is_json_rpc(&self) -> bool {
        self.intent.endpoint.as_ref().is_some_and(|endpoint| endpoint.body_binding() == Binding::JsonRpc)
    }

    /// Returns once the request is no longer authorised.
    pub async fn until_revoked(&self) -> Refusal {
        self.authorization.until_revoked(self.sharing, &self.request.caller, &self.intent).await
    }
}
