//! A fork on kagent: the events that the agent remembers by, and the tasks that the UI draws, under new ids.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use http::{HeaderMap, HeaderValue, Method, StatusCode};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::{Kagent, data, session_from};
use crate::a2a::keys::resembles;
use crate::a2a::session::records_headers;
use crate::backend::lookup::Keep;
use crate::backend::{Contents, Fork, Voice};
use crate::identity::AGENT_NAME;
use crate::ids::{SessionId, TaskId, UserId, random_uuid};
use crate::model::{Session, UnfinishedFork};
use crate::policy::{self, Mandate};
use crate::refusal::Refusal;
use crate::target::encode_segment;
use crate::transcript::{is_finished, state_of};

const COPY_DEADLINE: Duration = Duration::from_secs(300);
/// After this long another replica removes a fork that is still unfinished.
const PRESUMED_DEAD_SECONDS: i64 = 600;

impl Kagent {
    pub(super) async fn read_contents(&self, session: &Session, voice: &Voice) -> Result<Contents, Refusal> {
        #[derive(Deserialize)]
        struct Found {
            events: Option<Vec<Box<RawValue>>>,
        }
        #[derive(Deserialize)]
        struct Event {
            data: String,
        }
        let path = format!("/api/sessions/{}?order=asc&limit=-1", encode_segment(session.id.as_str()));
        let found: Found = data(&self.lookup.get(&path, voice, Keep::All).await?, "a session's events")?;
        let events = found.events.iter().flatten().filter(|event| !records_headers(event.get().as_bytes()));
        let events = events.map(|event| serde_json::from_str::<Event>(event.get()).map(|event| event.data));
        let events = events
            .collect::<Result<_, _>>()
            .map_err(|_| Refusal::backend_error("kagent gave an event with no data."))?;
        Ok(Contents { events: without_open_confirmations(events), tasks: self.read_tasks(session, voice).await? })
    }

    pub(super) async fn copy(&self, mut fork: Fork<'_>) -> Result<Session, Refusal> {
        let id = SessionId::parse(&random_uuid()?)?;
        // Task ids are global, and a task stored under an old one would be moved, not copied.
        let mut new_ids = HashMap::from([(fork.of.id.as_str().to_owned(), id.as_str().to_owned())]);
        let mut tasks = Vec::new();
        for task in &mut fork.contents.tasks {
            let new = random_uuid()?;
            tasks.push(TaskId::parse(&new)?);
            new_ids.extend(task["id"].as_str().map(|old| (old.to_owned(), new.clone())));
            // Nothing runs in the copy, and the original's open question is not the forker's to answer.
            if !is_finished(&state_of(task)) {
                task["status"] = json!({"state": "canceled"});
            }
        }
        for (task, new) in fork.contents.tasks.iter_mut().zip(&tasks) {
            rename(task, &new_ids);
            if fork.of.owner != *fork.forker.user() {
                credit(task, &fork.of.owner);
            }
            (task["id"], task["contextId"]) = (json!(new), json!(id));
        }

        let unfinished = UnfinishedFork { session: id, user: fork.forker.user().clone(), tasks };
        self.store.begin_fork(&unfinished, PRESUMED_DEAD_SECONDS).await?;
        let outcome = tokio::time::timeout(COPY_DEADLINE, self.write(&fork, &unfinished.session)).await;
        let outcome = outcome
            .unwrap_or_else(|_| Err(Refusal::backend_error("Copying took over 5 minutes, so no fork was made.")));
        if outcome.is_err() && self.remove(fork.forker, &unfinished).await.is_err() {
            self.store.begin_fork(&unfinished, 0).await?;
        }
        outcome
    }

    async fn write(&self, fork: &Fork<'_>, id: &SessionId) -> Result<Session, Refusal> {
        let agent =
            fork.of.agent.as_ref().ok_or_else(|| Refusal::backend_error("The session has no agent to fork it for."))?;
        // kagent takes events only from the session's agent, and 0.9 only with the user in the query.
        let mut voice = self.voice(fork.forker, &HeaderMap::new())?;
        let name = HeaderValue::try_from(agent.identifier())
            .map_err(|_| Refusal::internal("The agent's name fits no header."))?;
        voice.headers.insert(AGENT_NAME, name);
        voice.query = Some(format!("user_id={}", encode_segment(fork.forker.user().as_str())));
        let post = async |path: &str, body: &Value| {
            let answer = self.lookup.send(self.lookup.request(path, &voice, None, Some(body))?, Keep::All).await?;
            let status = answer.status();
            status.is_success().then_some(answer).ok_or_else(|| {
                Refusal::backend_error(format!(
                    "kagent refused part of the copy (HTTP {}), so no fork was made.",
                    status.as_u16()
                ))
            })
        };

        // Sessions that agents make stay out of the sidebar, so the copy passes for one until it is whole.
        let mut session = json!({"id": id, "agent_ref": agent.as_str(), "name": fork.name, "source": "agent"});
        post("/api/sessions", &session).await?;
        let events = format!("/api/sessions/{}/events", id.as_str());
        for event in &fork.contents.events {
            post(&events, &json!({"id": random_uuid()?, "data": event})).await?;
        }
        for task in &fork.contents.tasks {
            post("/api/tasks", task).await?;
        }
        session["source"] = Value::Null;
        session_from(data(&post("/api/sessions", &session).await?, "the copy")?)
            .ok_or_else(|| Refusal::backend_error("kagent reported a session with no id, user or creation time."))
    }

    pub(super) async fn delete(&self, user: Mandate<'_>, path: &str) -> Result<(), Refusal> {
        let mut request = self.lookup.request(path, &self.voice(user, &HeaderMap::new())?, None, None)?;
        *request.method_mut() = Method::DELETE;
        let status = self.lookup.send(request, Keep::Ids).await?.status();
        let gone = status.is_success() || status == StatusCode::NOT_FOUND;
        gone.then_some(()).ok_or_else(|| Refusal::backend_error("kagent would not remove an unfinished fork."))
    }

    async fn remove(&self, user: Mandate<'_>, fork: &UnfinishedFork) -> Result<(), Refusal> {
        self.delete(user, &format!("/api/sessions/{}", fork.session.as_str())).await?;
        for task in &fork.tasks {
            self.delete(user, &format!("/api/tasks/{}", task.as_str())).await?;
        }
        self.store.forget_fork(&fork.session).await
    }

    pub(super) async fn remove_abandoned_forks(&self) -> Result<(), Refusal> {
        for fork in self.store.abandoned_forks().await? {
            if let Err(refusal) = self.remove(policy::forker_of(&fork), &fork).await {
                tracing::warn!(cause = %refusal, "an unfinished fork could not be removed yet");
                // To the back of the queue, so that it holds up no other.
                self.store.begin_fork(&fork, 0).await?;
            }
        }
        Ok(())
    }
}

/// An agent resumes from events, so a confirmation that is still open could be approved in the
/// copy. All the tool traffic of such a turn is left out, as a call without its result is an error.
fn without_open_confirmations(events: Vec<String>) -> Vec<String> {
    // Python's ADK writes snake_case, and Go's does not.
    fn member<'a>(value: &'a Value, name: &str) -> &'a Value {
        let mut members = value.as_object().into_iter().flatten();
        members.find(|(key, _)| resembles(key, name)).map_or(&Value::Null, |(_, member)| member)
    }
    fn tool_parts<'a>(event: &'a Value, kind: &'static str) -> impl Iterator<Item = &'a Value> {
        let parts = member(member(event, "content"), "parts").as_array().into_iter().flatten();
        parts.map(move |part| member(part, kind)).filter(|part| part.is_object())
    }
    let parsed: Vec<Value> = events.iter().map(|event| serde_json::from_str(event).unwrap_or_default()).collect();
    let answered: HashSet<&Value> =
        parsed.iter().flat_map(|event| tool_parts(event, "functionResponse")).map(|part| &part["id"]).collect();
    let is_open = |call: &Value| {
        call["name"].as_str().is_some_and(|name| name.starts_with("adk_request_")) && !answered.contains(&call["id"])
    };
    let waiting = parsed.iter().filter(|event| tool_parts(event, "functionCall").any(is_open));
    let waiting: HashSet<&Value> = waiting.map(|event| member(event, "invocationId")).collect();
    let dropped = |event: &Value| {
        let has_tools = tool_parts(event, "functionCall").chain(tool_parts(event, "functionResponse")).next().is_some();
        has_tools && waiting.contains(member(event, "invocationId"))
    };
    events.into_iter().zip(&parsed).filter(|(_, event)| !dropped(event)).map(|(text, _)| text).collect()
}

/// A message with no `initiated_by` reads as the owner's, and the copy has another owner.
fn credit(task: &mut Value, owner: &UserId) {
    for message in task.get_mut("history").and_then(Value::as_array_mut).into_iter().flatten() {
        let metadata = &message["metadata"];
        let is_owners = metadata.is_null() || metadata.is_object() && metadata["initiated_by"].is_null();
        if is_owners && matches!(message["role"].as_str(), Some("user" | "ROLE_USER")) {
            message["metadata"]["initiated_by"] = json!(owner);
        }
    }
}

/// Replaces the ids in a task wherever one is the value of a key that holds ids.
fn rename(value: &mut Value, new_ids: &HashMap<String, String>) {
    const ID_KEYS: [&str; 5] = ["contextId", "taskId", "referenceTaskIds", "kagent_session_id", "adk_session_id"];
    let replace = |id: &mut Value| {
        if let Some(new) = id.as_str().and_then(|old| new_ids.get(old)) {
            *id = json!(new);
        }
    };
    match value {
        Value::Array(items) => items.iter_mut().for_each(|item| rename(item, new_ids)),
        Value::Object(members) => {
            for (key, member) in members {
                match member {
                    Value::Array(ids) if ID_KEYS.contains(&key.as_str()) => ids.iter_mut().for_each(replace),
                    id if ID_KEYS.contains(&key.as_str()) => replace(id),
                    other => rename(other, new_ids),
                }
            }
        }
        _ => {}
    }
}
