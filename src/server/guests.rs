//! The guest port. It has no way to the backend's routes or to our API, and knows no user.

use std::sync::OnceLock;

use async_trait::async_trait;
use http::HeaderMap;
use ipnet::IpNet;
use pingora_core::protocols::http::ServerSession;

use super::answering::{self, Progress, Responder};
use super::head::{peer_of, read_head};
use super::listener::Handler;
use crate::http::request::Request;
use crate::http::respond::Reuse;
use crate::http::target::starts_with;
use crate::identity::identify_guest;
use crate::model::Refusal;
use crate::pages::{self, Pages};

pub struct GuestRouter {
    pub trusted_proxies: Vec<IpNet>,
    pub pages: Pages,
    pub responder: Responder,
}

impl GuestRouter {
    async fn serve(&self, client: &mut ServerSession, progress: &mut Progress) -> Result<Reuse, Refusal> {
        let (mut head, target) = read_head(client, |_| false)?;
        let caller = identify_guest(&mut head.headers, peer_of(client), &self.trusted_proxies);
        let request = &*progress.request.insert(Request {
            head,
            target,
            caller,
            has_backends_token: false,
            tried_link: OnceLock::new(),
        });

        let (segments, prefix) = (request.target.segments(), &self.pages.site.prefix);
        let path = segments.get(prefix.matches('/').count()..).filter(|_| starts_with(&segments, prefix));
        let path = path.filter(|path| pages::is_of_a_link(path));
        let path = path.ok_or_else(|| Refusal::not_found("Only the pages of public links are served here."))?;
        let response = answering::page(&self.pages, client, request, path).await?;
        Ok(self.responder.respond(client, request, &progress.log, response).await)
    }
}

#[async_trait]
impl Handler for GuestRouter {
    async fn handle(&self, client: &mut ServerSession) -> Reuse {
        let mut progress = Progress::default();
        match self.serve(client, &mut progress).await {
            Ok(reuse) => reuse,
            Err(refusal) => self.responder.refuse(client, &progress, refusal, HeaderMap::new()).await,
        }
    }
}
