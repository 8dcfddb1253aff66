//! kagent's session routes, answered by us for a plain A2A agent.

use http::{Method, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::{Call, Response, invalid_setting, sidebar, success, unknown_setting};
use crate::a2a::Version;
use crate::access::token_mask::mask_value;
use crate::backend::{A2aServer, Voice};
use crate::ids::{AgentRef, SessionId, random_uuid};
use crate::model::{Ask, Operation, Session};
use crate::policy::{self, Denial, Permit};
use crate::refusal::Refusal;
use crate::store::Actor;

const MAX_NAME: usize = 512;

/// Answers a request that has been judged: with a permit, about the owner's session.
pub async fn answer(
    call: &Call<'_>,
    server: &A2aServer,
    ask: &Ask,
    permit: Option<&Permit>,
) -> Result<Response, Refusal> {
    super::origin::check(call)?;
    let ok = |data: Value, message| Ok(success(StatusCode::OK, data, message));
    let Some(id) = ask.sessions.first() else {
        return match ask.operation {
            Operation::CreateSession if call.method == Method::POST => create(call, server).await,
            Operation::CreateSession => Err(Refusal::method_not_allowed()),
            _ => ok(list(call, server, ask.agent.as_ref()).await?.into(), "sessions listed"),
        };
    };
    let session = match permit {
        Some(permit) => Session::clone(permit.session()),
        None => own(call, server, id).await?,
    };
    let on_the_session_itself = call.target.segments().len() == 3;
    match (ask.operation, call.method) {
        (Operation::GetSession, _) => {
            let read_only = permit.is_some_and(|permit| permit.admission().link().settings.read_only);
            let session = shown(call, permit, session.json).await?;
            ok(json!({"session": session, "events": [], "read_only": read_only}), "session found")
        }
        (Operation::ListSessionTasks, _) => {
            let voice = match permit {
                Some(permit) => call.app.backend.speak_as(permit.admission().mandate(), call.headers)?,
                None => Voice { query: None, ..Voice::of_caller(call.headers, call.target) },
            };
            let tasks = server.history(&session, Version::declared(call.headers, call.target), &voice).await?;
            Ok(success(StatusCode::OK, shown(call, permit, tasks).await?, "tasks listed"))
        }
        _ if !on_the_session_itself => Err(super::route::no_route()),
        (_, &Method::PUT | &Method::PATCH) => {
            let settings = settings(call, server, &["name", "agent_ref"])?;
            let name = name(&settings)?.ok_or_else(|| invalid_setting("name is required."))?;
            server.sessions.rename(&session.id, name).await?;
            ok(own(call, server, id).await?.json, "session updated")
        }
        (_, &Method::DELETE) => {
            server.sessions.delete(&session).await?;
            ok(json!({}), "session deleted")
        }
        _ => Err(Refusal::method_not_allowed()),
    }
}

async fn shown<T: Serialize + DeserializeOwned>(
    call: &Call<'_>,
    permit: Option<&Permit>,
    data: T,
) -> Result<T, Refusal> {
    match permit.filter(|permit| !permit.admission().is_owner()) {
        Some(_) => mask_value(&call.app.store, data).await,
        None => Ok(data),
    }
}

/// `DELETE /api/shares/claims/{id}`.
pub async fn release(call: &Call<'_>, id: &SessionId) -> Result<Response, Refusal> {
    let server = call.app.backend.kept().ok_or_else(super::no_route)?;
    policy::administers(call.caller, &call.app.config.identity.admin)?;
    let reserve = match call.target.parameter("reserve").as_deref() {
        None | Some("false") => false,
        Some("true") => true,
        Some(_) => return Err(Refusal::bad_request("invalid_parameter", "reserve must be true or false.")),
    };
    match server.sessions.release(&Actor::of(call.caller), id, reserve).await? {
        0 if !reserve => Err(Refusal::not_found("Nobody has claimed this id.")),
        released => Ok(success(StatusCode::OK, json!({"released": released}), "claim released")),
    }
}

async fn own(call: &Call<'_>, server: &A2aServer, id: &SessionId) -> Result<Session, Refusal> {
    Ok(server.sessions.get(policy::manager(call.caller)?.user(), id).await?.ok_or(Denial::NotYours)?)
}

async fn list(call: &Call<'_>, server: &A2aServer, agent: Option<&AgentRef>) -> Result<Vec<Value>, Refusal> {
    let user = policy::signed_in(call.caller)?.user();
    if agent.is_some_and(|agent| agent != server.sessions.agent()) {
        return Err(Refusal::not_found("There is no such agent."));
    }
    let own = server.sessions.list(user).await?.into_iter().map(|session| session.json).collect();
    Ok(match agent {
        Some(agent) => sidebar::merge(call.gate(), agent, own).await,
        None => own,
    })
}

async fn create(call: &Call<'_>, server: &A2aServer) -> Result<Response, Refusal> {
    let user = policy::signed_in(call.caller)?.user();
    let settings = settings(call, server, &["id", "name", "agent_ref"])?;
    let name = name(&settings)?;
    let id = match text(&settings, "id")? {
        Some(id) => SessionId::parse(id)?,
        None => SessionId::parse(&random_uuid()?)?,
    };
    policy::owns(call.caller, &server.sessions.claim(user, &id, None).await?)?;
    let session = server.sessions.get(user, &id).await?.ok_or_else(|| {
        let sentence = "This id belongs to a session that was deleted, or that differs only in letter case.";
        Refusal::new(StatusCode::CONFLICT, "id_in_use", sentence)
    })?;
    if let Some(name) = name {
        server.sessions.rename(&session.id, name).await?;
    }
    Ok(success(StatusCode::CREATED, own(call, server, &id).await?.json, "session created"))
}

fn settings(call: &Call<'_>, server: &A2aServer, known: &[&str]) -> Result<Map<String, Value>, Refusal> {
    let settings = call.json_object()?;
    if let Some(key) = settings.keys().find(|key| !known.contains(&key.as_str())) {
        return Err(unknown_setting(key));
    }
    let ours = server.sessions.agent();
    if text(&settings, "agent_ref")?.is_some_and(|agent| AgentRef::parse(agent).as_ref() != Ok(ours)) {
        return Err(invalid_setting(format!("agent_ref must be {}.", ours.as_str())));
    }
    Ok(settings)
}

fn text<'a>(settings: &'a Map<String, Value>, key: &str) -> Result<Option<&'a str>, Refusal> {
    match settings.get(key) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text)),
        Some(_) => Err(invalid_setting(format!("{key} must be a string."))),
    }
}

pub fn name(settings: &Map<String, Value>) -> Result<Option<&str>, Refusal> {
    match text(settings, "name")? {
        Some(name) if name.len() > MAX_NAME || name.contains('\0') => {
            Err(invalid_setting(format!("name must be at most {MAX_NAME} bytes long, with no NUL.")))
        }
        name => Ok(name),
    }
}
