//! A request's way: identify, classify, authorise, forward.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use async_trait::async_trait;
use pingora_core::protocols::http::ServerSession;

use super::answering::{self, Progress, Responder};
use super::head::{peer_of, read_head};
use super::listener::Handler;
use super::request_log::RequestLog;
use crate::a2a::error::Dialect;
use crate::http::body::read_small;
use crate::http::grpc::Protocol;
use crate::http::request::Request;
use crate::http::respond::Reuse;
use crate::http::site::Site;
use crate::http::target::starts_with;
use crate::identity::Identity;
use crate::model::Refusal;
use crate::pages::Pages;
use crate::proxy::{Forwarded, Proxy, Readers};
use crate::sharing::Sharing;
use crate::{api, mcp};

pub struct Router {
    pub identity: Identity,
    pub site: Site,
    pub sharing: Arc<Sharing>,
    pub proxy: Proxy,
    pub pages: Pages,
    pub responder: Responder,
}

impl Router {
    async fn serve(&self, client: &mut ServerSession, progress: &mut Progress) -> Result<Reuse, Refusal> {
        let (Progress { request, dialect, log, readers }, began) = (progress, Instant::now());

        if let Some(protocol) = Protocol::of_request(&client.req_header().headers, client.req_header().version) {
            *dialect = Dialect::Grpc(protocol);
        }

        // Identify the caller.
        let request = &*request.insert(self.identify(client).await?);
        self.sharing.agents.note_login(&request.caller).await?;
        let segments = request.target.segments();
        if let Some(route) = self.own_route(request, &segments) {
            *readers = Readers::OwnSite;
            // Boxed, as its state would be carried by every request.
            return Box::pin(self.answer(route, client, request, log)).await;
        }

        // Classify the request: one operation, and every session, task and agent that it names.
        let incoming = self.proxy.classify(client, request, dialect).await?;
        log.note(incoming.intent());
        *readers = incoming.readers();

        // Authorise it, as a link's owner or as its sender.
        let mut outbound = self.proxy.authorize(incoming).await?;
        log.admitted(request, outbound.is_lent(), began);

        // Forward it, for as long as it stays authorised.
        match outbound.forward(client, dialect).await? {
            Forwarded::Finished(reuse) => Ok(reuse),
            Forwarded::StreamEnded(refusal) => {
                log.refused(request.method(), Some(request), &refusal, "stream ended");
                Ok(Reuse::Keep)
            }
        }
    }

    async fn identify(&self, client: &mut ServerSession) -> Result<Request, Refusal> {
        let (mut head, mut target) = read_head(client, |name| self.identity.reads(name))?;
        let caller = self.identity.identify(&mut head.headers, &mut target, peer_of(client), &self.site.prefix).await?;
        let request = Request { head, target, caller, has_backends_token: false, tried_link: OnceLock::new() };
        let has_backends_token = self.sharing.backend.routes.has_tokens_of_its_own() && request.has_foreign_token();
        Ok(Request { has_backends_token, ..request })
    }

    fn own_route<'a>(&self, request: &Request, segments: &'a [&'a str]) -> Option<OwnRoute<'a>> {
        let prefix = &self.site.prefix;
        if starts_with(segments, prefix) {
            return Some(match &segments[prefix.matches('/').count()..] {
                ["api", path @ ..] => OwnRoute::PrefixedApi(path),
                ["mcp"] => OwnRoute::Mcp,
                path => OwnRoute::Page(path),
            });
        }
        // A login proxy that exempts the prefix may have read the path the other way.
        if request.target.lenient_segments().is_some_and(|lenient| starts_with(&lenient, prefix)) {
            return Some(OwnRoute::Api(&[]));
        }
        api::path_of(&self.sharing, request.method(), segments).map(OwnRoute::Api)
    }

    async fn answer(
        &self,
        route: OwnRoute<'_>,
        client: &mut ServerSession,
        request: &Request,
        log: &RequestLog,
    ) -> Result<Reuse, Refusal> {
        let mut body = async || {
            let body = read_small(client).await?;
            self.site.check_origin(request).map(|()| body)
        };
        let response = match route {
            OwnRoute::Api(path) => api::answer(&self.sharing, request, path, &body().await?).await?,
            OwnRoute::PrefixedApi(path) => {
                api::answer_under_prefix(&self.sharing, request, path, &body().await?).await?
            }
            OwnRoute::Mcp => mcp::answer(&self.sharing, &self.site, request, body().await?).await?,
            OwnRoute::Page(path) => answering::page(&self.pages, client, request, path).await?,
        };
        Ok(self.responder.respond(client, request, log, response).await)
    }
}

/// A route that never reaches the backend, with the rest of its path.
enum OwnRoute<'a> {
    Api(&'a [&'a str]),
    PrefixedApi(&'a [&'a str]),
    Mcp,
    Page(&'a [&'a str]),
}

#[async_trait]
impl Handler for Router {
    async fn handle(&self, client: &mut ServerSession) -> Reuse {
        let mut progress = Progress::default();
        let refusal = match self.serve(client, &mut progress).await {
            Ok(reuse) => return reuse,
            Err(refusal) => refusal,
        };
        let cors = Box::pin(self.proxy.cors.headers(&client.req_header().headers, &progress.readers)).await;
        self.responder.refuse(client, &progress, refusal, cors).await
    }
}
