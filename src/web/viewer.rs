//! `/share/{token}` and its calls.

use std::sync::{Arc, OnceLock};

use http::{HeaderValue, Method, StatusCode, header};
use serde_json::{Value, json};
use tokio::sync::watch;

use super::export::Export;
use super::render::Shown;
use super::watcher::{self, State};
use super::{cookies, live, pages, send, snapshots};
use crate::access::Gate;
use crate::access::passcode::{Proof, ticket};
use crate::access::token_mask::mask_text;
use crate::api::{Call, Content, CutOff, Response, fork, invalid_setting, no_route, response, success};
use crate::app::App;
use crate::ids::{AgentRef, Token};
use crate::model::{Caller, Session};
use crate::policy::{self, Admission, Denial};
use crate::refusal::Refusal;
use crate::store::Action;
use crate::target::encode_segment;
use crate::transcript::Turn;
use crate::transcript::redact::mask;

/// Someone who has been admitted to look at a live session.
pub struct Viewing {
    pub admission: Admission,
    session: Arc<Session>,
}

fn parse(token: &str) -> Result<Token, Refusal> {
    Ok(Token::parse(token.as_bytes()).ok_or(Denial::UnknownToken)?)
}

async fn admit(call: &Call<'_>, token: &str, passcode: Option<&str>) -> Result<Admission, Refusal> {
    let token = parse(token)?;
    let proof = Proof { passcode, tickets: &cookies::values(call.headers, cookies::UNLOCK) };
    call.gate().admit(&token, proof).await
}

async fn view(call: &Call<'_>, token: &str) -> Result<Viewing, Refusal> {
    let admission = admit(call, token, None).await?;
    let session = call.app.live.session(&admission).await?;
    call.gate().record(&admission, Action::Opened).await?;
    Ok(Viewing { admission: call.gate().renew(&admission).await?, session })
}

/// The page itself, which holds nothing of the conversation.
pub async fn page(call: &Call<'_>, token: &str) -> Result<Response, Refusal> {
    let Some(code) = call.target.parameter("code") else {
        let admission = admit(call, token, None).await?;
        call.app.live.session(&admission).await?;
        return pages::viewer();
    };
    // Whatever comes of it, the passcode leaves the address bar.
    let token = parse(token)?;
    let outcome = admit(call, token.reveal(), Some(&code)).await;
    let wrong = matches!(&outcome, Err(refusal) if refusal.code == "wrong_passcode");
    let mut response = pages::redirect(&format!("{}{}", token.reveal(), if wrong { "?wrong" } else { "" }));
    match outcome {
        Ok(admission) => remember_unlock(call, &admission, &mut response),
        Err(refusal) => drop(response.extensions_mut().insert(refusal)),
    }
    Ok(response)
}

/// A signed-in visitor's unlock is in the database. A guest has only their browser.
fn remember_unlock(call: &Call<'_>, admission: &Admission, response: &mut Response) {
    if let (None, Some(hash)) = (admission.visitor(), &admission.link().settings.passcode_hash) {
        cookies::set(call, response, cookies::UNLOCK, &ticket(hash), Some(admission.link().token.reveal()));
    }
}

pub async fn call(call: &Call<'_>, token: &str, what: &str) -> Result<Response, Refusal> {
    match (call.method, what) {
        (&Method::GET, "events") => live::stream(call, view(call, token).await?).await,
        (&Method::GET, "export.md" | "export.json") => export(call, token, what == "export.md").await,
        (&Method::POST, "unlock") => {
            let body = call.json_object()?;
            let passcode =
                body.get("passcode").and_then(Value::as_str).ok_or_else(|| invalid_setting("passcode is required."))?;
            let admission = admit(call, token, Some(passcode.trim())).await?;
            let mut response = success(StatusCode::OK, json!({}), "unlocked");
            remember_unlock(call, &admission, &mut response);
            Ok(response)
        }
        (&Method::POST, "messages") => send::message(call, admit(call, token, None).await?).await,
        (&Method::POST, "fork") => {
            let admission = admit(call, token, None).await?;
            fork(call, &admission.link().session.clone(), Some(admission)).await
        }
        _ => Err(no_route()),
    }
}

async fn export(call: &Call<'_>, token: &str, as_markdown: bool) -> Result<Response, Refusal> {
    let (viewing, open) = (view(call, token).await?, call.app.open_request(call.caller)?);
    let (title, mut states) = viewing.open(call.app).await?;
    let state = states.wait_for(|state| !matches!(state, State::Loading)).await.map(|state| state.clone());
    let turns = match state {
        Ok(State::Ready(turns)) => viewing.visible(&turns).await?,
        Ok(State::Failed(refusal)) => return Err(refusal),
        _ => return Err(Refusal::internal("The conversation could not be read.")),
    };
    // Reading took time, in which the link may have changed.
    policy::shows_the_same(&viewing.admission, &call.gate().renew(&viewing.admission).await?)?;
    let redact = viewing.admission.link().settings.redact;
    let numbered = |(number, shown): (usize, &Arc<Shown>)| match redact {
        true => Turn { id: number.to_string(), ..shown.turn.clone() },
        false => shown.turn.clone(),
    };
    let turns = (1..).zip(&turns).map(numbered).collect();
    let export = Export { title: &title, owner: viewing.owner(), turns };
    let (kind, name, text) = match as_markdown {
        true => ("text/markdown; charset=utf-8", r#"attachment; filename="conversation.md""#, export.markdown()),
        false => ("application/json", r#"attachment; filename="conversation.json""#, export.json()),
    };
    let mut response = response(StatusCode::OK, kind, Content::Whole(text.into()));
    response.headers_mut().insert(header::CONTENT_DISPOSITION, HeaderValue::from_static(name));
    let (app, caller) = (Arc::clone(call.app), call.caller.clone());
    response.extensions_mut().insert(CutOff::when(async move {
        let _open = open;
        viewing.until_withdrawn(&app, &caller).await;
    }));
    Ok(response)
}

impl Viewing {
    /// The conversation's title, and its turns as they change. Those must go through [`Self::visible`].
    pub async fn open(&self, app: &Arc<App>) -> Result<(String, watch::Receiver<State>), Refusal> {
        let link = self.admission.link();
        let (name, states) = if link.settings.snapshot {
            snapshots::open(app, link).await?
        } else {
            (self.session.json["name"].as_str().map(str::to_owned), watcher::watch(app, &self.admission)?)
        };
        // kagent names a session by the start of its first message, which may cut a credential short.
        let name = name.filter(|name| !name.trim().is_empty() && !link.settings.redact);
        Ok((mask_text(&app.store, name.unwrap_or_else(|| "Shared conversation".into())).await?, states))
    }

    /// The turns as this link shows them.
    pub async fn visible(&self, turns: &[Arc<Shown>]) -> Result<Vec<Arc<Shown>>, Refusal> {
        let mut visible = turns.to_vec();
        for turn in visible.iter_mut().filter(|_| self.admission.link().settings.redact) {
            *turn = turn.redacted().await?;
        }
        Ok(visible)
    }

    /// Returns once the link no longer shows what it did.
    pub async fn until_withdrawn(&self, app: &App, caller: &Caller) -> Refusal {
        let gate = Gate { app, caller, tried: &OnceLock::new() };
        gate.until_withdrawn(&self.admission, |renewed| policy::shows_the_same(&self.admission, renewed)).await
    }

    pub fn owner(&self) -> &str {
        let link = self.admission.link();
        if link.settings.redact { "Owner" } else { link.owner.as_str() }
    }

    /// What the page says about the link, and which controls it offers.
    pub fn about(&self, app: &App, title: &str) -> Value {
        let (admission, link) = (&self.admission, self.admission.link());
        let settings = &link.settings;
        let chats = app.config.pages.kagent_ui_url.as_ref().zip(link.agent.as_ref());
        let chats = chats.filter(|_| admission.visitor().is_some() && !settings.is_partial());
        let chats = chats.map(|(ui, agent)| format!("{ui}/agents/{}/chat/", agent.as_str()));
        let here = |chats| format!("{chats}{}?share={}", encode_segment(link.session.as_str()), link.token.reveal());
        json!({
            "title": title,
            "owner": (!settings.redact).then_some(&link.owner),
            "agent": link.agent.as_ref().map(AgentRef::as_str).map(mask),
            "you": admission.name(),
            "read_only": settings.read_only,
            "redact": settings.redact,
            "snapshot_at": settings.snapshot.then_some(link.created_at),
            "expires_at": settings.expires_at,
            "may_approve": policy::may_approve(admission),
            "may_fork": policy::may_fork(admission, &link.session).is_ok(),
            "kagent_url": chats.as_ref().map(here),
            "kagent_chats": chats,
        })
    }
}
