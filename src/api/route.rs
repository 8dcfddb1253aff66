//! Which requests are ours with every backend, and who answers each.

use http::{Method, StatusCode};
use serde_json::json;

use super::response::response;
use super::{Call, Content, Response, agents, events, fork, links, overview, sessions, success};
use crate::app::App;
use crate::ids::{AgentRef, SessionId};
use crate::model::Caller;
use crate::refusal::Refusal;
use crate::target::{Target, starts_with};

const OPENAPI: &str = include_str!("../../docs/openapi.json");

#[derive(Clone, Copy)]
pub enum OwnRoute<'a> {
    /// What follows `/api`.
    Api(&'a [&'a str]),
    /// What follows the prefix.
    Prefixed(&'a [&'a str]),
}

impl<'a> OwnRoute<'a> {
    pub fn of(method: &Method, target: &Target, segments: &'a [&'a str], app: &App) -> Option<Self> {
        let prefix = &app.config.prefix;
        if starts_with(segments, prefix) {
            return Some(Self::Prefixed(&segments[prefix.matches('/').count()..]));
        }
        // A login proxy that exempts the prefix may have read the path the other way.
        if target.lenient_segments().is_some_and(|lenient| starts_with(&lenient, prefix)) {
            return Some(Self::Api(&[]));
        }
        match segments {
            // The sidebar of an agent in a namespace called "shares".
            ["api", "sessions", "agent", _, _] if method == Method::GET => None,
            ["api", "sessions", _, "shares" | "fork", ..] | ["api", "shares", ..] => Some(Self::Api(&segments[1..])),
            ["api", "agents", _, _, "shares" | "owner", ..] if app.agents.enforcer().is_some() => {
                Some(Self::Api(&segments[1..]))
            }
            _ => None,
        }
    }

    pub async fn answer(self, call: &Call<'_>) -> Result<Response, Refusal> {
        super::origin::check(call)?;
        match (self, call.method) {
            (Self::Api(path), _) => api(call, path).await,
            (Self::Prefixed(["api", "me"]), &Method::GET) => Ok(me(call.caller)),
            (Self::Prefixed(["api", "openapi.json"]), &Method::GET) => {
                Ok(response(StatusCode::OK, "application/json", Content::Whole(OPENAPI.into())))
            }
            (Self::Prefixed(["api", "sessions"]), &Method::GET) => overview::sessions(call).await,
            (Self::Prefixed(["api", "agents"]), &Method::GET) => agents::list(call).await,
            (Self::Prefixed(["mcp"]), _) => crate::mcp::answer(call).await,
            // The same routes again, for a login proxy that lets only the prefix through.
            (Self::Prefixed(["api", path @ ..]), _) => api(call, path).await,
            (Self::Prefixed(path), _) => crate::web::answer(call, path).await,
        }
    }
}

pub fn no_route() -> Refusal {
    Refusal::not_found("There is no such route.")
}

async fn api(call: &Call<'_>, path: &[&str]) -> Result<Response, Refusal> {
    let session = SessionId::parse;
    let agent = AgentRef::from_parts;
    if let ["sessions", id, "shares", ..] = path {
        links::check_agent(call, &session(id)?).await?;
    }
    match (call.method, path) {
        (&Method::POST, ["agents", ns, name, "shares"]) => agents::grant(call, &agent(ns, name)?).await,
        (&Method::GET, ["agents", ns, name, "shares"]) => agents::grants(call, &agent(ns, name)?).await,
        (&Method::DELETE, ["agents", ns, name, "shares", user]) => agents::revoke(call, &agent(ns, name)?, user).await,
        (&Method::PUT, ["agents", ns, name, "owner"]) => agents::set_owner(call, &agent(ns, name)?).await,
        (&Method::DELETE, ["shares", "claims", id]) => sessions::release(call, &session(id)?).await,
        (&Method::GET, ["shares", "emails"]) => agents::emails(call).await,
        (&Method::POST, ["sessions", id, "shares"]) => links::create(call, &session(id)?).await,
        (&Method::GET, ["sessions", id, "shares"]) => links::list(call, &session(id)?).await,
        (&Method::DELETE, ["sessions", id, "shares"]) => links::revoke_all(call, &session(id)?).await,
        (&Method::PATCH, ["sessions", id, "shares", token]) => links::change(call, &session(id)?, token).await,
        (&Method::DELETE, ["sessions", id, "shares", token]) => links::revoke(call, &session(id)?, token).await,
        (&Method::POST, ["sessions", id, "fork"]) => {
            fork::fork(call, &session(id)?, call.gate().admit_by(call.headers).await?).await
        }
        (&Method::GET, ["shares"]) => overview::own(call).await,
        (&Method::GET, ["shares", "received"]) => overview::received(call).await,
        (&Method::GET, ["shares", "audit"]) => overview::audit(call).await,
        (&Method::GET, ["shares", "events"]) => events::stream(call).await,
        (
            _,
            ["sessions", _, "shares" | "fork"]
            | ["sessions", _, "shares", _]
            | ["shares"]
            | ["shares", "received" | "audit" | "events"],
        ) => Err(Refusal::method_not_allowed()),
        _ => Err(no_route()),
    }
}

/// Who we take the caller for, so that an identity set-up can be checked.
fn me(Caller { user, profile, agent, .. }: &Caller) -> Response {
    let agent = agent.as_ref().map(AgentRef::as_str);
    let me =
        json!({"user_id": user, "email": profile.email, "groups": profile.groups, "org": profile.org, "agent": agent});
    success(StatusCode::OK, me, "caller identified")
}
