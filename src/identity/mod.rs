//! Who a request comes from.

use http::{HeaderMap, HeaderName};

use crate::config::IdentityConfig;
use crate::ids::{AgentRef, UserId};
use crate::model::Caller;
use crate::refusal::Refusal;
use crate::target::Target;

/// The headers by which kagent and its agents name a user and an agent.
pub const USER_ID: HeaderName = HeaderName::from_static("x-user-id");
pub const AGENT_NAME: HeaderName = HeaderName::from_static("x-agent-name");

pub struct Identity {
    user_header: HeaderName,
    default_user: Option<UserId>,
}

impl Identity {
    pub fn new(config: &IdentityConfig) -> Self {
        Self { user_header: config.user_header.clone(), default_user: config.default_user.clone() }
    }

    /// Whether we, or a backend, learn from this header who is calling.
    pub fn reads(&self, name: &str) -> bool {
        [&self.user_header, &USER_ID, &AGENT_NAME, &http::header::AUTHORIZATION]
            .iter()
            .any(|header| header.as_str().eq_ignore_ascii_case(name))
    }

    pub fn caller(&self, headers: &HeaderMap, target: &Target) -> Result<Caller, Refusal> {
        let agent = single(headers, &AGENT_NAME)?.and_then(|name| AgentRef::parse(name).ok());
        let mut user = single(headers, &self.user_header)?.map(UserId::parse).transpose()?;
        if user.is_none() {
            user = match agent {
                Some(_) => agents_user(headers, target)?,
                None => self.default_user.clone(),
            };
        }
        Ok(Caller { user, agent })
    }
}

/// The user whom an agent's callback is for, read as kagent reads it.
fn agents_user(headers: &HeaderMap, target: &Target) -> Result<Option<UserId>, Refusal> {
    let in_query = target.parameter("user_id").filter(|user| !user.is_empty());
    in_query.as_deref().or(single(headers, &USER_ID)?).map(UserId::parse).transpose()
}

/// A header's one value. Servers differ on which of several they take.
fn single<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Result<Option<&'a str>, Refusal> {
    let mut values = headers.get_all(name).iter();
    let Some(first) = values.next() else { return Ok(None) };
    if values.any(|other| other != first) {
        return Err(Refusal::ambiguous(format!("The header {name} is given twice, with different values.")));
    }
    let text = std::str::from_utf8(first.as_bytes())
        .map_err(|_| Refusal::bad_request("invalid_header", format!("The header {name} is not UTF-8.")))?;
    Ok(Some(text).filter(|text| !text.is_empty()))
}
