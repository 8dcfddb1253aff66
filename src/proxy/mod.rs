//! A request's way through the proxy: read, judged, and then answered or relayed.

mod head;
mod intake;
mod judge;
pub mod listener;
mod relay;
mod reply;
mod rewrite;
mod spool;
mod upstream;

use std::sync::Arc;

use async_trait::async_trait;
use pingora_core::protocols::http::ServerSession;

use crate::a2a::error::Dialect;
use crate::api::{self, Call, OwnRoute};
use crate::app::App;
use crate::backend::Route;
use crate::ids::{SessionId, UserId};
use crate::model::Operation;
use crate::refusal::Refusal;
use crate::target::Target;
use intake::{Body, Intake};
use judge::{Judge, Verdict};
use listener::{Handler, Reuse, refusal_response, respond};
use reply::Reply;
use rewrite::Rewriter;
use spool::SpoolSpace;
use upstream::Upstream;

pub struct Proxy {
    app: Arc<App>,
    upstream: Upstream,
    spool: Arc<SpoolSpace>,
}

/// What has been learnt about a request, for the wording of its refusal and for the log.
/// The path is left out: it may hold a token.
struct Notes {
    dialect: Dialect,
    operation: Option<Operation>,
    user: Option<UserId>,
    session: Option<SessionId>,
    link: Option<i64>,
}

impl Notes {
    fn log(&self, method: &http::Method, refusal: &Refusal, message: &str) {
        tracing::info!(
            status = refusal.status.as_u16(),
            code = refusal.code,
            reason = &*refusal.sentence,
            method = method.as_str(),
            operation = self.operation.map(tracing::field::debug),
            user = self.user.as_ref().map(UserId::as_str),
            session = self.session.as_ref().map(SessionId::as_str),
            link = self.link,
            "{message}"
        );
    }
}

#[async_trait]
impl Handler for Proxy {
    async fn handle(&self, client: &mut ServerSession) -> Reuse {
        let mut notes = Notes { dialect: Dialect::Plain, operation: None, user: None, session: None, link: None };
        let refusal = match self.serve(client, &mut notes).await {
            Ok(reuse) => return reuse,
            Err(refusal) if refusal == relay::client_gone() => return Reuse::Abort,
            Err(refusal) => refusal,
        };
        if client.response_written().is_some_and(|head| head.status != http::StatusCode::CONTINUE) {
            notes.log(&client.req_header().method, &refusal, "answer cut short");
            return Reuse::Abort;
        }
        notes.log(&client.req_header().method, &refusal, "refused");
        respond(client, refusal_response(&refusal, &notes.dialect)).await
    }
}

impl Proxy {
    pub fn new(app: Arc<App>) -> anyhow::Result<Self> {
        let spool = SpoolSpace::new(app.config.limits.max_spool)?;
        Ok(Self { upstream: Upstream::new(&app.config.upstream), spool, app })
    }

    async fn serve(&self, client: &mut ServerSession, notes: &mut Notes) -> Result<Reuse, Refusal> {
        let app = &*self.app;
        let mut request = client.req_header().clone();
        head::check(&request, &app.identity)?;
        let mut target = Target::parse(request.raw_path())?;
        let caller = app.identity.identify(&mut request, &mut target).await?;
        notes.user.clone_from(&caller.user);
        let call = |body| Call {
            app,
            caller: &caller,
            method: &request.method,
            target: &target,
            headers: &request.headers,
            body,
        };

        let segments = target.segments();
        if let Some(route) = OwnRoute::of(&request.method, &target, &segments, &app.config.prefix) {
            let response = route.answer(&call(intake::read_small(client).await?)).await?;
            return Ok(respond(client, response).await);
        }

        let route = app.backend.route(&request.method, &segments)?;
        let local = app.backend.kept().filter(|_| matches!(route, Route::Local(_)));
        let intake = Intake { app, spool: &self.spool, request: &request, target: &target };
        notes.dialect = intake.dialect(client, &route);
        if intake::may_spool(client) {
            // A small body is read first all the same, so that the refusal can name its call.
            judge::admit_holder(app, &caller, &request.headers).await?;
        }
        let (ask, body) = intake.read(client, route, &mut notes.dialect).await?;
        notes.operation = Some(ask.operation);
        notes.session = ask.sessions.first().cloned();

        let judge = Judge { app, caller: &caller, ask: &ask, headers: &request.headers, target: &target };
        let Verdict { permit, maybe_shared } = judge.decide(&mut notes.link).await?;
        tracing::debug!(operation = ?ask.operation, user = caller.user.as_ref().map(UserId::as_str), link = notes.link, "admitted");
        if let (Some(server), Body::Unread(body)) = (local, &body) {
            let call = call(body.clone());
            let response = tokio::select! {
                response = api::sessions::answer(&call, server, &ask, permit.as_ref()) => response?,
                refusal = judge.until_withdrawn(permit.as_ref()) => return Err(refusal),
            };
            return Ok(respond(client, response).await);
        }

        let rewriter = Rewriter {
            app,
            caller: &caller,
            ask: &ask,
            permit: permit.as_ref(),
            maybe_shared,
            request: &request,
            target: &target,
        };
        let mut reply = Reply::new(rewriter);
        let (head, payload) = head::for_upstream(&rewriter, body, reply.reads_body())?;
        let withdrawn = tokio::select! {
            biased;
            outcome = relay::exchange(&self.upstream, client, head, payload, &mut reply) => {
                return outcome.map(|()| Reuse::Keep);
            }
            refusal = judge.until_withdrawn(permit.as_ref()) => refusal,
        };
        if reply.end_with_event(client, notes.dialect.event(&withdrawn)).await {
            notes.log(&request.method, &withdrawn, "stream ended");
            return Ok(Reuse::Keep);
        }
        Err(withdrawn)
    }
}
