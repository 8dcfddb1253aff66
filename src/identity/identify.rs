//! Finds a request's caller, by its headers or its bearer.

use std::net::IpAddr;
use std::sync::Arc;

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::address;
use super::config::{AuthMode, IdentityConfig};
use super::jwt::{self, Bearer, Bearers};
use crate::http::headers::single;
use crate::http::target::{Target, starts_with};
use crate::model::keys::resembles;
use crate::model::{AgentRef, Caller, Profile, Refusal, UserId};

/// The headers by which kagent and its agents name a user and an agent.
pub const USER_ID: HeaderName = HeaderName::from_static("x-user-id");
pub const AGENT_NAME: HeaderName = HeaderName::from_static("x-agent-name");
/// The query parameter that kagent prefers to `X-User-Id`.
pub const USER_PARAMETER: &str = "user_id";

pub struct Identity {
    config: IdentityConfig,
    /// Set in the JWT modes.
    bearers: Option<Bearers>,
}

impl Identity {
    pub fn new(config: &IdentityConfig) -> anyhow::Result<Self> {
        let bearers = (config.auth != AuthMode::Header).then(|| Bearers::new(config)).transpose()?;
        Ok(Self { config: config.clone(), bearers })
    }

    pub async fn try_issuers(&self) -> anyhow::Result<()> {
        for issuer in self.bearers.iter().flat_map(Bearers::issuers) {
            issuer.try_keys().await?;
        }
        Ok(())
    }

    fn headers(&self) -> impl Iterator<Item = &HeaderName> {
        let IdentityConfig { user_header, groups_header, org_header, email_header, .. } = &self.config;
        [user_header, groups_header, org_header].into_iter().chain(email_header)
    }

    /// Whether we, or kagent, take a caller's word for who they are from this header.
    fn is_claim(&self, name: &str) -> bool {
        let kagents = [USER_ID, AGENT_NAME];
        self.headers().chain(&kagents).any(|header| resembles(name, header.as_str()))
    }

    /// Whether we, or a backend, learn from this header who is calling.
    pub fn reads(&self, name: &str) -> bool {
        self.is_claim(name) || name.eq_ignore_ascii_case(AUTHORIZATION.as_str())
    }

    /// Finds the caller. In the JWT modes it also rewrites the request, so that a backend which
    /// trusts headers comes to the same answer.
    pub async fn identify(
        &self,
        headers: &mut HeaderMap,
        target: &mut Target,
        peer: Option<IpAddr>,
        prefix: &str,
    ) -> Result<Caller, Refusal> {
        let caller = match &self.bearers {
            Some(bearers) => self.by_bearer(bearers, headers, target).await?,
            None => {
                self.strip_prefix(headers)?;
                self.by_headers(headers, target, prefix)?
            }
        };
        let address = peer.map(|peer| address::client_address(peer, headers, &self.config.trusted_proxy));
        peer.into_iter().for_each(|peer| address::add_hop(peer, headers));
        Ok(Caller { address, ..caller })
    }

    /// In the request itself, so that the backend knows an owner by one id, whether they come themselves or are lent.
    fn strip_prefix(&self, headers: &mut HeaderMap) -> Result<(), Refusal> {
        let config = &self.config;
        for name in config
            .email_header
            .iter()
            .filter(|name| **name != config.user_header)
            .chain([&config.user_header])
            .filter(|_| config.strip_identity_prefix.is_some())
        {
            if let Some(value) = single(headers, name)?.map(|value| config.without_prefix(value).trim().to_owned()) {
                // Or its caller would pass for the default user.
                let value = HeaderValue::try_from(value.into_bytes()).ok().filter(|value| !value.is_empty());
                let only_prefix =
                    || Refusal::bad_request("invalid_header", format!("The header {name} holds only its prefix."));
                headers.insert(name, value.ok_or_else(only_prefix)?);
            }
        }
        Ok(())
    }

    async fn by_bearer(
        &self,
        bearers: &Bearers,
        headers: &mut HeaderMap,
        target: &mut Target,
    ) -> Result<Caller, Refusal> {
        let token = bearer_of(headers, target)?;
        let is_strangers = token.as_deref().map_or(Ok(false), |token| bearers.is_strangers(token))?;
        let bearer = match token.filter(|_| !is_strangers || self.config.auth == AuthMode::Jwt) {
            Some(token) => Some(bearers.read(&token).await?),
            None => None,
        };
        let caller = match bearer.as_deref() {
            _ if is_strangers => Caller::default(),
            Some(Bearer { service_account: true, user, .. }) => match agent_of(headers)? {
                Some(agent) => {
                    jwt::check_namespace(user, &agent)?;
                    let user = agents_user(headers, target)?;
                    return Ok(Caller { user, agent: Some(agent), ..Caller::default() });
                }
                None => Caller { user: Some(user.clone()), ..Caller::default() },
            },
            Some(Bearer { user, profile, .. }) => {
                Caller { user: Some(user.clone()), profile: Arc::clone(profile), ..Caller::default() }
            }
            None => Caller { user: self.config.default_user.clone(), ..Caller::default() },
        };

        let claimed: Vec<HeaderName> = headers.keys().filter(|name| self.is_claim(name.as_str())).cloned().collect();
        for name in claimed {
            headers.remove(&name);
        }
        if let Some(user) = &caller.user {
            headers.insert(USER_ID, header_value(user)?);
        }
        target.replace_parameter(USER_PARAMETER, caller.user.as_ref().map(UserId::as_str));
        Ok(caller)
    }

    /// A login proxy may let anyone reach a path under `prefix`, with any query and any header but its own.
    fn by_headers(&self, headers: &HeaderMap, target: &Target, prefix: &str) -> Result<Caller, Refusal> {
        let config = &self.config;
        // An agent whose name we cannot read must not pass for its user.
        let named = single(headers, &AGENT_NAME)?;
        let agent = named.map(|name| AgentRef::parse(name).or_else(|_| AgentRef::parse("?/?"))).transpose()?;
        let Some(user) = single(headers, &config.user_header)? else {
            let user = match agent {
                Some(_) if starts_with(&target.segments(), prefix) => None,
                Some(_) => agents_user(headers, target)?,
                None => config.default_user.clone(),
            };
            return Ok(Caller { user, agent, ..Caller::default() });
        };
        let lists = headers.get_all(&config.groups_header).iter();
        let groups = lists
            .filter_map(|list| std::str::from_utf8(list.as_bytes()).ok())
            .flat_map(|list| list.split(&config.groups_separator));
        let email = config.email_header.as_ref().map(|name| single(headers, name)).transpose()?.flatten();
        let profile = Profile::new(email, groups, single(headers, &config.org_header)?);
        Ok(Caller { user: Some(UserId::parse(user)?), profile: Arc::new(profile), agent, ..Caller::default() })
    }
}

pub fn header_value(user: &UserId) -> Result<HeaderValue, Refusal> {
    HeaderValue::from_bytes(user.as_str().as_bytes()).map_err(|_| Refusal::internal("The user's id fits no header."))
}

fn bearer_of(headers: &HeaderMap, target: &Target) -> Result<Option<String>, Refusal> {
    let Some(credentials) = single(headers, &AUTHORIZATION)? else {
        // For its WebSockets, kagent takes the bearer from the query on paths like these.
        let path = target.segments().join("/");
        let terminal = target.parameter("access_token").filter(|_| path.ends_with("ssh"));
        let gateway =
            target.parameter("token").filter(|_| path.contains("agentharnesses") && path.contains("/gateway"));
        return match (terminal, gateway) {
            (Some(_), Some(_)) => Err(Refusal::ambiguous("The query has both token and access_token.")),
            (terminal, gateway) => Ok(terminal.or(gateway).map(String::from)),
        };
    };
    let bearer = credentials.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
    Ok(bearer.map(|(_, token)| token.trim().to_owned()))
}

fn agent_of(headers: &HeaderMap) -> Result<Option<AgentRef>, Refusal> {
    Ok(single(headers, &AGENT_NAME)?.and_then(|name| AgentRef::parse(name).ok()))
}

/// The user whom an agent's callback is for, read as kagent reads it.
fn agents_user(headers: &HeaderMap, target: &Target) -> Result<Option<UserId>, Refusal> {
    let in_query = target.parameter(USER_PARAMETER).filter(|user| !user.is_empty());
    in_query.as_deref().or(single(headers, &USER_ID)?).map(UserId::parse).transpose()
}
