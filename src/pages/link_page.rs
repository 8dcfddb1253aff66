//! `/share/{token}` and its calls.

use http::{Method, StatusCode};
use serde_json::{Value, json};

use super::context::Pages;
use super::{calls, cookies, documents};
use crate::http::request::Request;
use crate::http::response::{Response, success};
use crate::model::{Refusal, Token, fields};
use crate::policy::{Access, Admission, Denial};
use crate::sharing::passcode::{Proof, ticket};
use crate::sharing::viewing::{self, Viewing};
use crate::sharing::{admit, forks};

fn parse(token: &str) -> Result<Token, Refusal> {
    Ok(Token::parse(token.as_bytes()).ok_or(Denial::UnknownToken)?)
}

pub async fn admit(
    pages: &Pages,
    request: &Request,
    token: &str,
    passcode: Option<&str>,
) -> Result<Admission, Refusal> {
    let token = parse(token)?;
    let proof = Proof { passcode, tickets: &cookies::values(request.headers(), cookies::UNLOCK) };
    admit::by_token(&pages.sharing, request, &token, proof).await
}

/// The token in an address that was pasted with the end of its sentence.
pub fn without_punctuation(pasted: &str) -> Option<&str> {
    let token = pasted.trim_end_matches(|c: char| !c.is_alphanumeric());
    (token != pasted && Token::parse(token.as_bytes()).is_some()).then_some(token)
}

/// The page itself, which holds nothing of the conversation.
pub async fn page(pages: &Pages, request: &Request, token: &str) -> Result<Response, Refusal> {
    let Some(code) = request.target.parameter("code") else {
        let admission = admit(pages, request, token, None).await?;
        viewing::check_session(&pages.sharing, &admission).await?;
        return documents::viewer();
    };
    // Whatever comes of it, the passcode leaves the address bar.
    let token = parse(token)?;
    let outcome = admit(pages, request, token.reveal(), Some(&code)).await;
    let wrong = matches!(&outcome, Err(refusal) if refusal.code == "wrong_passcode");
    let mut response = documents::redirect(&format!("{}{}", token.reveal(), if wrong { "?wrong" } else { "" }));
    match outcome {
        Ok(admission) => remember_unlock(pages, request, &admission, &mut response),
        Err(refusal) => drop(response.extensions_mut().insert(refusal)),
    }
    Ok(response)
}

/// A signed-in visitor's unlock is in the database. A guest has only their browser.
fn remember_unlock(pages: &Pages, request: &Request, admission: &Admission, response: &mut Response) {
    if let (None, Some(hash)) = (admission.visitor(), &admission.link().settings.passcode_hash) {
        cookies::set(pages, request, response, cookies::UNLOCK, &ticket(hash), Some(admission.link().token.reveal()));
    }
}

pub async fn call(pages: &Pages, request: &Request, token: &str, what: &str, body: &[u8]) -> Result<Response, Refusal> {
    match (request.method(), what) {
        (&Method::GET, "events" | "export.md" | "export.json") => {
            let admission = admit(pages, request, token, None).await?;
            calls::read(pages, request, Viewing::by_link(&pages.sharing, &request.caller, &admission).await?, what)
                .await
        }
        (&Method::POST, "unlock") => {
            let body = fields::parse(body)?;
            let passcode = body
                .get("passcode")
                .and_then(Value::as_str)
                .ok_or_else(|| Refusal::invalid_setting("passcode is required."))?;
            let admission = admit(pages, request, token, Some(passcode.trim())).await?;
            let mut response = success(StatusCode::OK, json!({}), "unlocked");
            remember_unlock(pages, request, &admission, &mut response);
            Ok(response)
        }
        (&Method::POST, "messages" | "cancel") => {
            calls::write(pages, request, &Access::Link(admit(pages, request, token, None).await?), what, body).await
        }
        (&Method::POST, "fork") => {
            let admission = admit(pages, request, token, None).await?;
            let id = admission.link().session.clone();
            let copy = forks::fork(&pages.sharing, request, &id, Some(admission), body).await?;
            Ok(success(StatusCode::CREATED, copy.to_value(), "session forked"))
        }
        _ => Err(Refusal::no_route()),
    }
}
