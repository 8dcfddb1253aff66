//! The few answers that do not reach the client as the backend gave them.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::header;
use pingora_http::{RequestHeader, ResponseHeader};
use serde_json::Value;
use serde_json::value::{RawValue, to_raw_value};

use super::list_filter;
use super::other_routes::is_langgraph_search;
use crate::a2a::Binding;
use crate::a2a::answer::Sighting;
use crate::a2a::card::Addresses;
use crate::access::Gate;
use crate::api::sidebar;
use crate::app::App;
use crate::backend::TaskIds;
use crate::config::OtherRoutes;
use crate::ids::UserId;
use crate::model::{Ask, Caller, Operation};
use crate::policy::{self, Denial, Permit};
use crate::refusal::Refusal;
use crate::target::Target;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Treatment {
    None,
    /// Passed on unchanged, while the session and task in it are recorded.
    Observe,
    /// Given to a `SessionEditor` as it streams by.
    EditSession {
        read_only: bool,
        hide_headers: bool,
    },
    /// Held whole and given to [`Rewriter::rewrite`].
    Rewrite,
}

/// A request that has been judged, and how it is treated from there on.
#[derive(Clone, Copy)]
pub struct Rewriter<'a> {
    pub app: &'a App,
    pub caller: &'a Caller,
    pub gate: Gate<'a>,
    pub ask: &'a Ask,
    pub permit: Option<&'a Permit>,
    pub sees_recorded_headers: bool,
    pub keeps_grants: bool,
    pub request: &'a RequestHeader,
    pub target: &'a Target,
}

/// A JSON object whose values stay as they were written.
type RawObject = BTreeMap<String, Box<RawValue>>;

pub fn unreadable(_: serde_json::Error) -> Refusal {
    Refusal::backend_error("The backend's answer is not the JSON that this route should give.")
}

impl Rewriter<'_> {
    pub fn treatment(&self) -> Treatment {
        match self.ask.operation {
            Operation::GetSession => Treatment::EditSession {
                read_only: self.permit.is_some_and(|permit| permit.admission().link().settings.read_only),
                hide_headers: !self.sees_recorded_headers,
            },
            Operation::SendMessage if self.app.backend.kept().is_some() && self.acting_user().is_some() => {
                Treatment::Observe
            }
            Operation::GetCard | Operation::GetExtendedCard | Operation::ListAgentSessions | Operation::ListTasks => {
                Treatment::Rewrite
            }
            Operation::ListConversations | Operation::MaybeListTasks | Operation::Preflight => Treatment::Rewrite,
            Operation::ListAgents | Operation::GetAgent | Operation::CreateAgent | Operation::DeleteAgent => {
                Treatment::Rewrite
            }
            Operation::Mcp if self.ask.may_list_agents && self.app.agents.enforcer().is_some() => Treatment::Rewrite,
            _ => Treatment::None,
        }
    }

    pub fn acting_user(&self) -> Option<&UserId> {
        self.permit.map(|permit| &permit.session().owner).or(self.caller.user.as_ref())
    }

    pub async fn record(&self, sighting: Sighting) -> Result<(), Refusal> {
        match (self.app.backend.kept(), self.acting_user(), &self.ask.endpoint) {
            (Some(server), Some(user), Some(endpoint)) => {
                // A route that repeats what it is sent can be made to answer anything but a plain call like an agent.
                if self.ask.irregular.is_none() {
                    server.endpoints.add(endpoint).await?;
                }
                server.record(user, endpoint, sighting).await
            }
            _ => Ok(()),
        }
    }

    pub async fn rewrite(&self, head: &mut ResponseHeader, body: Bytes) -> Result<Bytes, Refusal> {
        let rewritten = match (self.ask.operation, &self.ask.agent) {
            (Operation::Mcp, _) => self.about_mcp(&body).await?,
            (Operation::Preflight, _) => Some(String::new()),
            (Operation::ListConversations, _) => self.filter_conversations(&body).await?,
            (Operation::MaybeListTasks, _) => match self.filter_tasks(&body).await {
                Err(refusal) if refusal.code == "backend_error" => None,
                outcome => outcome?,
            },
            (Operation::ListTasks, _) => self.filter_tasks(&body).await?,
            (Operation::ListAgents | Operation::GetAgent | Operation::CreateAgent | Operation::DeleteAgent, _) => {
                self.about_agents(&body).await?
            }
            (Operation::ListAgentSessions, Some(agent)) => {
                let mut answer: serde_json::Map<String, Value> = serde_json::from_slice(&body).map_err(unreadable)?;
                let own = answer.get_mut("data").and_then(Value::as_array_mut).map(std::mem::take).unwrap_or_default();
                let sessions = sidebar::merge(self.gate, agent, own).await;
                if !sessions.is_empty() || answer.contains_key("data") {
                    answer.insert("data".into(), sessions.into());
                }
                Some(Value::from(answer).to_string())
            }
            _ => {
                if self.app.config.public_url.is_none() {
                    let _ = head.append_header(header::VARY, "X-Forwarded-Host, X-Forwarded-Proto, X-Forwarded-Prefix");
                }
                self.advertise(&body).await?
            }
        };
        Ok(rewritten.map_or(body, Bytes::from))
    }

    fn is_json_rpc(&self) -> bool {
        self.ask.endpoint.as_ref().is_some_and(|endpoint| endpoint.body_binding() == Binding::JsonRpc)
    }

    async fn filter_conversations(&self, body: &[u8]) -> Result<Option<String>, Refusal> {
        let Some(server) = self.app.backend.kept() else { return Ok(None) };
        let segments = self.target.lenient_segments().unwrap_or_else(|| self.target.segments());
        let id_key = is_langgraph_search(&segments).then_some("thread_id");
        list_filter::filter(&server.sessions, self.caller, id_key, body).await
    }

    /// `None` for an answer that is no card, as its path only looks like one.
    async fn advertise(&self, body: &[u8]) -> Result<Option<String>, Refusal> {
        let mut answer: Value = serde_json::from_slice(body).unwrap_or_default();
        if let (Some(server), Operation::GetCard) = (self.app.backend.kept(), self.ask.operation) {
            let directory =
                self.target.path.find("/.well-known/").map_or(&*self.target.path, |at| &self.target.path[..at]);
            let has_interfaces = !server.endpoints.learn(directory, &answer).await.is_empty();
            if !has_interfaces && server.routes.other_routes == OtherRoutes::Closed {
                return Err(Denial::OtherRoutesClosed.into());
            }
        }
        if !answer.is_object() {
            return Ok(None);
        }
        let card = if self.is_json_rpc() { answer.get_mut("result") } else { Some(&mut answer) };
        if let Some(Value::Object(card)) = card {
            // kagent's cards name whatever base it was told, but the agent is where it was asked.
            let agent_path = self.ask.agent.as_ref().map(|_| format!("/{}/", self.target.segments()[..4].join("/")));
            let addresses = Addresses {
                public: &public_address(self.app, &self.request.headers),
                mount: &self.app.config.upstream.path,
            };
            addresses.advertise(card, self.app.backend.bindings(), agent_path.as_deref());
        }
        Ok(Some(answer.to_string()))
    }

    /// The list without the tasks that the caller may not see; `None` if it can stay as it is.
    async fn filter_tasks(&self, body: &[u8]) -> Result<Option<String>, Refusal> {
        if !self.is_json_rpc() {
            return self.filter_list(serde_json::from_slice(body).map_err(unreadable)?).await;
        }
        let mut answer: RawObject = serde_json::from_slice(body).map_err(unreadable)?;
        let Some(result) = answer.get_mut("result") else { return Ok(None) };
        let filtered = self.filter_list(result).await?;
        let Some(filtered) = filtered else { return Ok(None) };
        *result = RawValue::from_string(filtered).map_err(unreadable)?;
        serde_json::to_string(&answer).map(Some).map_err(unreadable)
    }

    /// A list is a page in 1.0, and a bare array in 0.3.
    async fn filter_list(&self, list: &RawValue) -> Result<Option<String>, Refusal> {
        if let Ok(page) = serde_json::from_str(list.get()) {
            return self.filter_page(page).await;
        }
        let (tasks, hidden) = self.visible(list).await?;
        (hidden > 0).then(|| serde_json::to_string(&tasks)).transpose().map_err(unreadable)
    }

    async fn filter_page(&self, mut page: RawObject) -> Result<Option<String>, Refusal> {
        let Some(listed) = page.get("tasks") else { return Ok(None) };
        let (tasks, hidden) = self.visible(listed).await?;
        let total = page.get("totalSize").and_then(|total| total.get().parse::<u64>().ok());
        let mut shown_total = total.map(|total| total.saturating_sub(hidden));
        let is_unscoped = self.ask.operation == Operation::ListTasks && !self.ask.anchored;
        if let (Some(server), Some(shown), true) = (self.app.backend.kept(), &mut shown_total, is_unscoped) {
            // The other pages hold other people's tasks too.
            let own = match &self.caller.user {
                Some(user) => server.sessions.count_tasks(user).await?,
                None => 0,
            };
            *shown = own.min(*shown).max(tasks.len() as u64);
        }
        if hidden == 0 && shown_total == total {
            return Ok(None);
        }
        let tasks = to_raw_value(&tasks).map_err(unreadable)?;
        page.insert("tasks".into(), tasks);
        if let Some(total) = shown_total {
            page.insert("totalSize".into(), to_raw_value(&total).map_err(unreadable)?);
        }
        serde_json::to_string(&page).map(Some).map_err(unreadable)
    }

    /// The tasks of a JSON array that the caller may see, and how many others there were.
    async fn visible<'t>(&self, tasks: &'t RawValue) -> Result<(Vec<&'t RawValue>, u64), Refusal> {
        let tasks: Option<Vec<&RawValue>> = serde_json::from_str(tasks.get()).map_err(unreadable)?;
        let (mut shown, mut hidden) = (Vec::new(), 0);
        for task in tasks.into_iter().flatten() {
            let visible = match (TaskIds::of(task).and_then(|ids| ids.session()), self.permit) {
                // No task at all: the path only looks like A2A's.
                (None, permit) => permit.is_none(),
                (Some(session), Some(permit)) => permit.lists_task(&session),
                (Some(session), None) => {
                    let scoped = self.app.backend.kept().is_none()
                        || self.ask.operation == Operation::MaybeListTasks
                        || self.ask.sessions.contains(&session);
                    policy::lists_task(self.caller, self.app.backend.guard(&session).await?.as_ref(), scoped)
                }
            };
            if visible { shown.push(task) } else { hidden += 1 }
        }
        Ok((shown, hidden))
    }
}

/// Our address as the client sees it, with no slash at the end.
pub fn public_address(app: &App, headers: &http::HeaderMap) -> String {
    if let Some(url) = &app.config.public_url {
        return url.to_string();
    }
    let first = |name: &str| {
        let value = headers.get(name)?.to_str().ok()?.split(',').next()?.trim();
        Some(value).filter(|value| !value.is_empty())
    };
    let scheme = if first("x-forwarded-proto") == Some("https") { "https" } else { "http" };
    let host = first("x-forwarded-host").or_else(|| first("host"));
    let host = host.map_or_else(|| app.config.listen.to_string(), str::to_owned);
    let prefix = first("x-forwarded-prefix").filter(|prefix| prefix.starts_with('/')).unwrap_or_default();
    format!("{scheme}://{host}{}", prefix.trim_end_matches('/'))
}
