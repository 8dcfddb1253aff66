//! The HTML documents. They hold no conversation: scripts fetch that.

use askama::Template;
use http::{HeaderValue, StatusCode, header};

use super::context::Pages;
use super::cookies;
use crate::http::request::Request;
use crate::http::response::{Response, ResponseBody, response};
use crate::http::target::encode_segment;
use crate::model::{Refusal, Token};
use crate::policy;

#[derive(Template)]
#[template(path = "viewer.html")]
struct Viewer;

#[derive(Template)]
#[template(path = "manage.html")]
struct Manage<'a> {
    user: &'a str,
    org: Option<&'a str>,
    allow_guests: bool,
    /// Seconds; zero for none.
    default_ttl: u64,
    max_ttl: u64,
    says_confirmation: bool,
    has_agents: bool,
    is_admin: bool,
}

#[derive(Template)]
#[template(path = "notice.html")]
struct Notice<'a> {
    heading: &'a str,
    sentence: &'a str,
    user: Option<&'a str>,
    login: Option<String>,
    asks_passcode: bool,
    wrong: bool,
}

fn html(status: StatusCode, page: &impl Template) -> Result<Response, Refusal> {
    let text = page.render().map_err(|_| Refusal::internal("The page could not be drawn."))?;
    Ok(response(status, "text/html; charset=utf-8", ResponseBody::Whole(text.into())))
}

/// `location` is relative, so that it holds under whatever path a front proxy adds.
pub fn redirect(location: &str) -> Response {
    let mut response = response(StatusCode::SEE_OTHER, "text/plain", ResponseBody::Whole(Default::default()));
    response.headers_mut().extend(HeaderValue::try_from(location).ok().map(|to| (header::LOCATION, to)));
    response
}

pub fn viewer() -> Result<Response, Refusal> {
    html(StatusCode::OK, &Viewer)
}

pub fn manage(pages: &Pages, request: &Request) -> Result<Response, Refusal> {
    let config = &pages.sharing.config;
    let seconds = |ttl: Option<std::time::Duration>| ttl.unwrap_or_default().as_secs();
    let page = Manage {
        user: policy::person(&request.caller)?.user().as_str(),
        org: request.caller.profile.org.as_deref(),
        allow_guests: config.links.allow_guests,
        default_ttl: seconds(config.links.default_ttl),
        max_ttl: seconds(config.links.max_ttl),
        has_agents: pages.sharing.agents.is_enforced(),
        is_admin: policy::is_admin(&request.caller, &config.admins),
        says_confirmation: pages.says_confirmation,
    };
    html(StatusCode::OK, &page)
}

/// Where the login sends people back to.
pub fn resume(pages: &Pages, request: &Request) -> Response {
    let token = cookies::values(request.headers(), cookies::RETURN)
        .into_iter()
        .find_map(|token| Token::parse(token.as_bytes()));
    let mut response = redirect(token.as_ref().map_or("./", Token::reveal));
    cookies::set(pages, request, &mut response, cookies::RETURN, "", None);
    response
}

/// A refusal as a page. The response carries the refusal on, to be logged and audited.
pub fn notice(pages: &Pages, request: &Request, refusal: Refusal, token: Option<&str>) -> Result<Response, Refusal> {
    let (heading, sentence) = match refusal.code {
        "link_expired" => ("This link has expired", "Ask the person who sent it for a new one."),
        "invalid_token" => {
            ("This link does not work", "It was revoked, or it is not complete. Ask the person who sent it.")
        }
        "link_paused" => ("This link is paused", "Its owner can turn it back on."),
        "owner_lost_agent" => ("This link does not work now", "Its owner no longer has access to the agent."),
        "session_gone" => ("This conversation is gone", "Its owner has deleted it."),
        "session_moved" => ("This link does not work now", "Its owner has moved the conversation to another agent."),
        "wrong_org" => {
            ("This link is for another organisation", "Only people in its owner's organisation can open it.")
        }
        "not_listed" => ("This link is not for you", "Only the people whom its owner named can open it."),
        "sign_in_required" => ("Sign in first", "This page is only for people who are signed in."),
        "passcode_required" => ("Enter the passcode", "The person who sent this link has it."),
        _ => ("This page cannot be shown now", &*refusal.sentence),
    };
    let back = encode_segment(&format!("{}/resume", pages.site.base_path(request)));
    let login = pages.config.login_url.as_ref().filter(|_| refusal.code == "sign_in_required");
    let page = Notice {
        heading,
        sentence,
        user: request.caller.user.as_ref().map(|user| user.as_str()),
        login: login.map(|url| url.replace("{return}", &back)),
        asks_passcode: refusal.code == "passcode_required",
        wrong: request.target.parameter("wrong").is_some(),
    };
    let mut response = html(refusal.status, &page)?;
    if page.login.is_some() {
        let token = token.and_then(|token| Token::parse(token.as_bytes()));
        cookies::set(pages, request, &mut response, cookies::RETURN, token.as_ref().map_or("", Token::reveal), None);
    }
    response.headers_mut().extend(refusal.retry_after.map(|seconds| (header::RETRY_AFTER, seconds.into())));
    response.extensions_mut().insert(refusal);
    Ok(response)
}
