//! A request's way through the proxy: read, judged, and then answered or relayed.

mod agent_answers;
mod body;
mod head;
mod idle;
mod intake;
mod list_filter;
pub mod listener;
mod media;
mod mentions;
mod other_routes;
mod relay;
mod reply;
mod respond;
mod rewrite;
mod socket;
mod spool;
mod upstream;

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use async_trait::async_trait;
use pingora_core::protocols::http::ServerSession;

use crate::a2a::error::Dialect;
use crate::access::Gate;
use crate::access::judge::Judge;
use crate::access::turns::Turn;
use crate::api::{self, Call, OwnRoute};
use crate::app::App;
use crate::backend::{Route, Voice};
use crate::ids::{SessionId, UserId};
use crate::metrics::METRICS;
use crate::model::{Caller, Operation, Subject};
use crate::policy::{self, Course};
use crate::quota::Quota;
use crate::refusal::Refusal;
use crate::store::Action;
use crate::target::Target;
use body::Body;
use intake::{Classified, Intake};
use listener::{Handler, Reuse};
use mentions::Mentions;
use reply::Reply;
use respond::refusal_response;
pub use respond::respond;
use rewrite::Rewriter;
pub use rewrite::public_address;
pub use spool::check_directory as check_spool_directory;
use upstream::Upstream;

pub struct Proxy {
    app: Arc<App>,
    upstream: Upstream,
    spool: Arc<Quota>,
}

/// What has been learnt about a request, for the wording of its refusal and for the log.
/// The path is left out: it may hold a token.
struct Notes {
    dialect: Dialect,
    operation: Option<Operation>,
    caller: Caller,
    session: Option<SessionId>,
    tried: OnceLock<Subject>,
}

impl Notes {
    fn log(&self, method: &http::Method, refusal: &Refusal, message: &'static str) {
        METRICS.decided(message, refusal.code);
        tracing::info!(
            status = refusal.status.as_u16(),
            code = refusal.code,
            reason = &*refusal.sentence,
            method = method.as_str(),
            operation = self.operation.map(tracing::field::debug),
            user = self.caller.user.as_ref().map(UserId::as_str),
            session = self.session.as_ref().map(SessionId::as_str),
            link = self.tried.get().and_then(|tried| tried.link),
            "{message}"
        );
    }
}

#[async_trait]
impl Handler for Proxy {
    async fn handle(&self, client: &mut ServerSession) -> Reuse {
        let mut notes = Notes {
            dialect: Dialect::Plain,
            operation: None,
            caller: Caller::default(),
            session: None,
            tried: OnceLock::new(),
        };
        let refusal = match self.serve(client, &mut notes).await {
            Ok(reuse) => return reuse,
            Err(refusal) if refusal == relay::client_gone() => return Reuse::Abort,
            Err(refusal) => refusal,
        };
        if client.response_written().is_some_and(|head| head.status != http::StatusCode::CONTINUE) {
            notes.log(&client.req_header().method, &refusal, "answer cut short");
            return Reuse::Abort;
        }
        Box::pin(self.note_refusal(&notes, &client.req_header().method, &refusal)).await;
        respond(client, refusal_response(&refusal, &notes.dialect)).await
    }
}

impl Proxy {
    pub fn new(app: Arc<App>) -> anyhow::Result<Self> {
        spool::check_directory()?;
        let spool = Quota::new(app.config.limits.max_spool, app.config.limits.max_body);
        Ok(Self { upstream: Upstream::new(&app.config.upstream), spool, app })
    }

    async fn note_refusal(&self, notes: &Notes, method: &http::Method, refusal: &Refusal) {
        notes.log(method, refusal, "refused");
        if let Some(tried) = notes.tried.get().filter(|_| refusal.status.is_client_error()) {
            // The refusal stands whether or not it can be put on record.
            let _ = self.app.store.audit(tried.clone(), Action::Refused(refusal.code), &notes.caller).await;
        }
    }

    async fn serve(&self, client: &mut ServerSession, notes: &mut Notes) -> Result<Reuse, Refusal> {
        let (app, began) = (&self.app, Instant::now());
        let mut request = client.req_header().clone();
        head::check(&request, &app.identity)?;
        let mut target = Target::parse(request.raw_path())?;
        let peer = client.client_addr().and_then(|address| address.as_inet()).map(std::net::SocketAddr::ip);
        notes.caller = app.identity.identify(&mut request, &mut target, peer, &app.config.prefix).await?;
        let (caller, tried) = (&notes.caller, &notes.tried);
        app.agents.note_login(caller).await?;
        let gate = Gate { app, caller, tried };
        let call = |body| Call {
            app,
            caller,
            tried,
            method: &request.method,
            target: &target,
            headers: &request.headers,
            body,
        };

        let segments = target.segments();
        if let Some(route) = OwnRoute::of(&request.method, &target, &segments, app) {
            // Boxed, as its state would be carried by every request.
            let response = Box::pin(route.answer(&call(body::read_small(client).await?))).await?;
            match response.extensions().get::<Refusal>() {
                Some(refusal) => self.note_refusal(notes, &request.method, refusal).await,
                None => METRICS.decided("admitted", "own_route"),
            }
            return Ok(respond(client, response).await);
        }

        let route = app.route(&request.method, &segments)?;
        let local = app.backend.kept().filter(|_| matches!(route, Route::Local(_)));
        let intake = Intake { app, caller, spool: &self.spool, request: &request, target: &target };
        notes.dialect = intake.dialect(client, &route);
        let has_token = request.headers.get_all(crate::access::TOKEN).iter().any(|token| !token.is_empty());
        let _open = has_token.then(|| app.open_request(caller)).transpose()?;
        // A large body is not read for a bad token. A small one is, so that the refusal can name its call.
        let early = if body::may_spool(client) { gate.admit_by(&request.headers).await? } else { None };
        let Classified { ask, mut body, other_route } = intake.read(client, route, &mut notes.dialect).await?;
        notes.operation = Some(ask.operation);
        notes.session = ask.sessions.first().cloned();

        let admission = match early {
            Some(admission) => Some(admission),
            None => gate.admit_by(&request.headers).await?,
        };
        let mut body_check = None;
        if let (Some(route), Some(server)) = (other_route, app.backend.kept()) {
            let course = admission.as_ref().map(|admission| policy::course(admission, &ask)).transpose()?;
            let lent = admission.as_ref().filter(|_| course == Some(Course::AsOwner)).map(|it| it.link().subject());
            let voice = || Voice { query: None, ..Voice::of_caller(&request.headers, &target) };
            let mentions = Mentions { server, caller, lent };
            body_check = Box::pin(mentions.check_request(route, &target, voice, &mut body)).await?;
        }
        let judge = Judge { app, caller, gate, ask: &ask, headers: &request.headers, target: &target };
        let verdict = judge.decide(admission).await?;
        let permit = verdict.permit.as_ref();
        METRICS.decided("admitted", if permit.is_some() { "as_owner" } else { "as_sender" });
        METRICS.decision_seconds.observe(began.elapsed().as_secs_f64());
        tracing::debug!(operation = ?ask.operation, user = caller.user.as_ref().map(UserId::as_str), lent = permit.is_some(), "admitted");
        if let (Some(server), Body::Unread(body)) = (local, &body) {
            let call = call(body.clone());
            let answer = async {
                let response = api::sessions::answer(&call, server, &ask, permit).await?;
                Ok(respond(client, response).await)
            };
            return tokio::select! {
                outcome = Box::pin(answer) => outcome,
                refusal = judge.until_withdrawn(&verdict) => Err(refusal),
            };
        }

        let rewriter = Rewriter {
            app,
            caller,
            gate,
            ask: &ask,
            permit,
            sees_recorded_headers: verdict.sees_recorded_headers,
            keeps_grants: verdict.keeps_grants,
            request: &request,
            target: &target,
        };
        let (head, payload) = head::for_upstream(&rewriter, body, rewriter.treatment() != rewrite::Treatment::None)?;
        let turn = match permit.filter(|_| ask.operation == Operation::SendMessage) {
            Some(permit) if Turn::matters(app, permit) => Box::pin(judge.begin_turn(permit)).await?,
            _ => None,
        };
        let mut reply = Reply::new(rewriter, verdict.watched, turn);
        let withdrawn = tokio::select! {
            biased;
            outcome = relay::exchange(&self.upstream, client, head, payload, body_check, &mut reply) => {
                return outcome.map(|()| Reuse::Keep);
            }
            refusal = judge.until_withdrawn(&verdict) => refusal,
        };
        if reply.end_with_event(client, notes.dialect.event(&withdrawn)).await {
            notes.log(&request.method, &withdrawn, "stream ended");
            return Ok(Reuse::Keep);
        }
        Err(withdrawn)
    }
}
