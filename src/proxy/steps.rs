//! The three steps of a request for the backend. Each takes what the one before it returns.

use std::sync::Arc;

use bytes::Bytes;
use pingora_core::protocols::http::ServerSession;

use super::cors::{Cors, Readers};
use super::exchange::Exchange;
use super::head::Payload;
use super::relay::relay;
use super::reply::Reply;
use super::witness::Witnesses;
use super::{grpc_relay, head, local};
use crate::a2a::error::Dialect;
use crate::backend::{self, BackendClient, Body, BodyCheck, BodyLimits, Classified, Handling, RequestReader};
use crate::http::body;
use crate::http::request::Request;
use crate::http::respond::{Reuse, respond};
use crate::http::site::Site;
use crate::http::upstream::Upstream;
use crate::model::{Intent, Refusal};
use crate::policy::{self, ActAs, Admission};
use crate::runtime::quota::Reservation;
use crate::sharing::authorize::authorize;
use crate::sharing::visitor_turns::VisitorTurn;
use crate::sharing::{Sharing, admit};

pub struct Proxy {
    sharing: Arc<Sharing>,
    site: Site,
    upstream: Arc<Upstream>,
    pub cors: Cors,
    limits: BodyLimits,
}

/// A request whose intent is known.
pub struct Incoming<'a> {
    request: &'a Request,
    classified: Classified<'a>,
    /// Set if its token was admitted before its body was read.
    admission: Option<Admission>,
    /// Counts a request against its sender, if it has a token or is one of the many streams that HTTP/2 allows.
    open: Option<Reservation>,
}

impl Incoming<'_> {
    pub fn intent(&self) -> &Intent {
        &self.classified.intent
    }

    pub fn readers(&self) -> Readers {
        match (self.classified.handling, &self.intent().endpoint) {
            (Handling::Local(_), _) if self.request.share_tokens().next().is_none() => Readers::OwnSite,
            (_, Some(endpoint)) => Readers::OfEndpoint(endpoint.path.clone()),
            (_, None) => Readers::OfBackend,
        }
    }
}

pub struct Outbound<'a> {
    exchange: Exchange<'a>,
    body: Body,
    body_check: Option<Box<dyn BodyCheck + 'a>>,
    _open: Option<Reservation>,
}

/// How an answer ended, if the client got it whole.
pub enum Forwarded {
    Finished(Reuse),
    /// With a last event that gives this reason.
    StreamEnded(Refusal),
}

impl Proxy {
    pub fn new(sharing: Arc<Sharing>, site: Site, client: BackendClient, limits: BodyLimits) -> Self {
        let upstream = Arc::clone(&client.upstream);
        Self { sharing, cors: Cors::new(client, site.clone()), site, upstream, limits }
    }

    /// Reads as much of the body as it takes to say what the request asks for.
    pub async fn classify<'a>(
        &'a self,
        client: &mut ServerSession,
        request: &'a Request,
        dialect: &mut Dialect,
    ) -> Result<Incoming<'a>, Refusal> {
        let (sharing, routes) = (&*self.sharing, &*self.sharing.backend.routes);
        let reader = RequestReader { request, limits: &self.limits, with_agent_routes: sharing.agents.is_enforced() };
        let (mut admission, mut open) = (None, None);
        let has_token = request.share_tokens().next().is_some();
        if has_token || client.is_http2() {
            let (reserved, is_large) = (sharing.open_request(&request.caller), has_token && body::may_spool(client));
            if (reserved.is_err() || is_large) && !matches!(dialect, Dialect::Grpc(_)) {
                *dialect = routes.dialect(reader, client)?;
            }
            open = Some(reserved?);
            // A large body is not read for a bad token. A small one is, so that the refusal can name its call.
            if is_large {
                admission = Box::pin(admit::by_header(sharing, request)).await?;
            }
        }
        let classified = backend::classify(routes, reader, client, dialect).await?;
        Ok(Incoming { request, classified, admission, open })
    }

    pub async fn authorize<'a>(&'a self, incoming: Incoming<'a>) -> Result<Outbound<'a>, Refusal> {
        let Incoming { request, classified, mut admission, open } = incoming;
        let (sharing, Classified { intent, mut body, inspection, handling, grpc }) = (&*self.sharing, classified);
        if admission.is_none() {
            admission = admit::by_header(sharing, request).await?;
        }
        let mut body_check = None;
        if let Some(inspection) = inspection {
            let act_as = admission.as_ref().map(|admission| policy::act_as(admission, &intent)).transpose()?;
            let lent = admission.as_ref().filter(|_| act_as == Some(ActAs::Owner)).map(|it| it.link().subject());
            body_check = inspection.run(lent, &mut body).await?;
        }
        let authorization = authorize(sharing, request, &intent, admission).await?;
        let Self { site, upstream, cors, .. } = self;
        let exchange = Exchange { sharing, site, upstream, cors, request, intent, handling, grpc, authorization };
        Ok(Outbound { exchange, body, body_check, _open: open })
    }
}

impl Outbound<'_> {
    pub fn is_lent(&self) -> bool {
        self.exchange.permit().is_some()
    }

    /// Sends the request on and its answer back, for as long as it stays authorised.
    pub async fn forward(&mut self, client: &mut ServerSession, dialect: &Dialect) -> Result<Forwarded, Refusal> {
        let (exchange, body) = (&self.exchange, std::mem::replace(&mut self.body, Body::Unread(Bytes::new())));
        if let (Handling::Local(api), Body::Unread(body)) = (exchange.handling, &body) {
            let answer = async { Ok(respond(client, local::answer(exchange, api, body).await?).await) };
            return tokio::select! {
                outcome = Box::pin(answer) => outcome.map(Forwarded::Finished),
                refusal = Box::pin(exchange.until_revoked()) => Err(refusal),
            };
        }
        let Exchange { sharing, request, intent, cors, .. } = exchange;
        if let Handling::Preflight = exchange.handling {
            return Ok(Forwarded::Finished(respond(client, Box::pin(cors.preflight(request)).await?).await));
        }
        let mut payload = head::payload(exchange, body)?;
        let head = head::head(exchange, &payload)?;
        let recording = match &mut payload {
            Payload::Held(call, _) if matches!(exchange.handling, Handling::Record(_)) => {
                Box::pin(exchange.begin_recording(call)).await?
            }
            _ => None,
        };
        let turn = match exchange.permit().filter(|_| intent.message.is_some()) {
            Some(permit) => Box::pin(VisitorTurn::begin(sharing, &request.caller, intent, permit)).await?,
            None => None,
        };
        let (mut reply, check) =
            (Reply::new(exchange, Witnesses::new(exchange, turn, recording)), self.body_check.take());
        let relayed = async {
            match exchange.goes_as_grpc() {
                true => Box::pin(grpc_relay::relay(exchange, client, (head, payload), check, &mut reply)).await,
                false => relay(exchange, client, (head, payload), check, &mut reply).await,
            }
        };
        let refusal = tokio::select! {
            biased;
            outcome = relayed => match outcome {
                Ok(()) => return Ok(Forwarded::Finished(Reuse::Keep)),
                // Only gRPC has a way to say that an answer has failed.
                Err(refusal) if exchange.grpc.is_none() || refusal == Refusal::client_gone() => {
                    return Err(reply.truthful(refusal));
                }
                Err(refusal) => reply.truthful(refusal),
            },
            refusal = exchange.until_revoked() => refusal,
        };
        match Box::pin(reply.end_with(client, dialect, &refusal)).await {
            true => Ok(Forwarded::StreamEnded(refusal)),
            false => Err(reply.truthful(refusal)),
        }
    }
}
