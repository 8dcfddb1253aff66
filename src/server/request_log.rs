//! What is logged and counted about a request.

use std::time::Instant;

use http::Method;

use crate::http::request::Request;
use crate::model::{Intent, Operation, Refusal, SessionId, UserId};
use crate::runtime::metrics::METRICS;

/// The path is left out: it may hold a token.
#[derive(Default)]
pub struct RequestLog {
    operation: Option<Operation>,
    session: Option<SessionId>,
}

impl RequestLog {
    pub fn note(&mut self, intent: &Intent) {
        (self.operation, self.session) = (Some(intent.operation), intent.sessions.first().cloned());
    }

    pub fn admitted(&self, request: &Request, lent: bool, began: Instant) {
        if lent { &METRICS.as_owner } else { &METRICS.as_sender }.inc();
        METRICS.decision_seconds.observe(began.elapsed().as_secs_f64());
        let user = request.caller.user.as_ref().map(UserId::as_str);
        tracing::debug!(operation = self.operation.map(tracing::field::debug), user, lent, "admitted");
    }

    /// `request` is `None` if its caller was never identified.
    pub fn refused(&self, method: &Method, request: Option<&Request>, refusal: &Refusal, message: &'static str) {
        METRICS.decided(message, refusal.code);
        tracing::info!(
            status = refusal.status.as_u16(),
            code = refusal.code,
            reason = &*refusal.sentence,
            method = method.as_str(),
            operation = self.operation.map(tracing::field::debug),
            user = request.and_then(|request| request.caller.user.as_ref()).map(UserId::as_str),
            session = self.session.as_ref().map(SessionId::as_str),
            link = request.and_then(|request| request.tried_link.get()?.link),
            "{message}"
        );
    }
}
