//! The HTML documents. They hold no conversation: scripts fetch that.

use askama::Template;
use http::{HeaderValue, StatusCode, header};

use super::context::Pages;
use super::cookies;
use super::message::{MAX_FILE_BYTES, MAX_FILES};
use crate::http::request::Request;
use crate::http::response::{Response, ResponseBody, explain, response};
use crate::http::target::encode_segment;
use crate::model::{Audience, Refusal, Token};
use crate::policy;

/// The way from a page to the prefix.
const AT_ROOT: &str = "./";
const BELOW_ROOT: &str = "../";

/// What the Share dialog offers.
struct Offers<'a> {
    /// Each with its words, and whether it is the default.
    audiences: Vec<(&'static str, String, bool)>,
    /// Seconds; zero for none.
    default_ttl: u64,
    max_ttl: u64,
    says_confirmation: bool,
    forks: bool,
    /// What a public link's address starts with, if guests have a port of their own.
    guest_base: String,
    user: &'a str,
}

#[derive(Template)]
#[template(path = "viewer.html")]
struct Viewer<'a> {
    root: &'a str,
    /// Set on an owner's own page.
    offers: Option<Offers<'a>>,
    is_preview: bool,
    max_files: usize,
    max_file_bytes: usize,
}

#[derive(Template)]
#[template(path = "manage.html")]
struct Manage<'a> {
    root: &'a str,
    offers: Offers<'a>,
    has_agents: bool,
    is_admin: bool,
}

#[derive(Template)]
#[template(path = "notice.html")]
struct Notice<'a> {
    root: &'a str,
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

fn offers<'a>(pages: &Pages, request: &'a Request) -> Result<Offers<'a>, Refusal> {
    let (links, org) = (&pages.sharing.config.links, request.caller.profile.org.as_deref());
    let seconds = |ttl: Option<std::time::Duration>| ttl.unwrap_or_default().as_secs();
    let audiences = [
        (Audience::Authenticated, Some("Anyone signed in".into())),
        (Audience::Org, org.map(|org| format!("People in {org}"))),
        (Audience::Listed, Some("Named people and groups".into())),
        (Audience::Public, Some("Anyone with the link".into())),
    ];
    // Never a wider one in its place.
    let usual = Some(links.usual_audience())
        .filter(|usual| *usual != Audience::Org || org.is_some())
        .unwrap_or(Audience::Listed);
    let offered = |(audience, words): (Audience, Option<String>)| {
        Some((audience.as_str(), words.filter(|_| links.offers(audience))?, audience == usual))
    };
    Ok(Offers {
        user: policy::person(&request.caller)?.user().as_str(),
        audiences: audiences.into_iter().filter_map(offered).collect(),
        default_ttl: seconds(links.default_ttl),
        max_ttl: seconds(links.max_ttl),
        says_confirmation: pages.says_confirmation,
        forks: pages.sharing.backend.forks.are_offered(),
        guest_base: pages
            .site
            .guest_address(request)
            .map(|address| format!("{address}{}/", pages.site.prefix))
            .unwrap_or_default(),
    })
}

const VIEWER: Viewer<'_> =
    Viewer { root: AT_ROOT, offers: None, is_preview: false, max_files: MAX_FILES, max_file_bytes: MAX_FILE_BYTES };

pub fn viewer() -> Result<Response, Refusal> {
    html(StatusCode::OK, &VIEWER)
}

pub fn own_viewer(pages: &Pages, request: &Request, is_preview: bool) -> Result<Response, Refusal> {
    let offers = Some(offers(pages, request)?).filter(|_| !is_preview);
    html(StatusCode::OK, &Viewer { root: BELOW_ROOT, offers, is_preview, ..VIEWER })
}

pub fn manage(pages: &Pages, request: &Request) -> Result<Response, Refusal> {
    let page = Manage {
        root: AT_ROOT,
        offers: offers(pages, request)?,
        has_agents: pages.sharing.agents.is_enforced(),
        is_admin: policy::is_admin(&request.caller, &pages.sharing.config.admins),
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
    notice_at(AT_ROOT, pages, request, refusal, token)
}

/// The same in place of an owner's own page.
pub fn own_notice(pages: &Pages, request: &Request, refusal: Refusal) -> Result<Response, Refusal> {
    notice_at(BELOW_ROOT, pages, request, refusal, None)
}

fn notice_at(
    root: &str,
    pages: &Pages,
    request: &Request,
    refusal: Refusal,
    token: Option<&str>,
) -> Result<Response, Refusal> {
    let (heading, sentence) = match refusal.code {
        "not_found" => {
            ("This conversation was not found", "It was deleted, or it is someone else's. Ask its owner for a link.")
        }
        "audience_too_wide" => {
            ("This link does not work now", "Links here can no longer be this open. Its owner can change it.")
        }
        "sign_in_required" if request.caller.is_on_guest_port => {
            ("This link is not public", "It opens only for people who sign in, which cannot be done at this address.")
        }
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
        root,
        heading,
        sentence,
        user: request.caller.user.as_ref().map(|user| user.as_str()),
        login: login.map(|url| url.replace("{return}", &back)),
        asks_passcode: refusal.code == "passcode_required",
        wrong: request.target.parameter("wrong").is_some(),
    };
    let mut response = html(refusal.status, &page)?;
    explain(&mut response, &refusal);
    if page.login.is_some() {
        let token = token.and_then(|token| Token::parse(token.as_bytes()));
        cookies::set(pages, request, &mut response, cookies::RETURN, token.as_ref().map_or("", Token::reveal), None);
    }
    response.headers_mut().extend(refusal.retry_after.map(|seconds| (header::RETRY_AFTER, seconds.into())));
    response.extensions_mut().insert(refusal);
    Ok(response)
}
