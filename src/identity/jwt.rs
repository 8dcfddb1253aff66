//! Bearers: verified against their issuer, or taken on a login proxy's word.

use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use moka::future::Cache;
use ring::digest::{SHA256, digest};

use super::claims::{self, Audience, invalid_bearer};
use super::config::{AuthMode, IdentityConfig};
use super::issuer::Issuer;
use super::key_source::KeySource;
use crate::model::{AgentRef, Profile, Refusal, UserId};

/// How Kubernetes starts the `sub` of a service account; `NAMESPACE:NAME` follows.
const SERVICE_ACCOUNT: &str = "system:serviceaccount:";
/// The claim that marks a bearer which the proxy has made in an owner's name.
pub const LENT_CLAIM: &str = "lent_by_share_proxy";
/// How long a verdict on a bearer is reused, and so how long it outlives its key.
const REMEMBERED_FOR: Duration = Duration::from_secs(60);
/// What remembered bearers may weigh together, by their length. Their groups take the room.
const REMEMBERED_BYTES: u64 = 8 << 20;

pub struct Bearer {
    pub user: UserId,
    pub profile: Arc<Profile>,
    /// Whether it may speak for a user.
    pub service_account: bool,
    /// Seconds since the epoch.
    expires: f64,
    length: u32,
}

pub struct Bearers {
    config: IdentityConfig,
    users: Option<Issuer>,
    agents: Option<Issuer>,
    /// By digest, so that no credential is kept.
    known: Cache<Box<[u8]>, Arc<Bearer>>,
}

/// Any pod can get a token for its own account, so it must not pass for an agent elsewhere.
pub fn check_namespace(account: &UserId, agent: &AgentRef) -> Result<(), Refusal> {
    match account.as_str().strip_prefix(SERVICE_ACCOUNT).and_then(|rest| rest.split_once(':')) {
        Some((namespace, _)) if agent.as_str().split('/').next() != Some(namespace) => {
            Err(invalid_bearer("its service account is not in the namespace of the agent that it names"))
        }
        _ => Ok(()),
    }
}

impl Bearers {
    pub fn new(config: &IdentityConfig) -> anyhow::Result<Self> {
        let jwt = &config.jwt;
        let issuer =
            |issuer: &Option<String>, keys: &Option<String>, token_file, names: &[String], claims: &[String]| {
                let (jwks_url, ca_file) = (keys.clone(), jwt.issuer_ca_file.clone());
                let source = KeySource { issuer: issuer.clone()?, jwks_url, token_file, ca_file };
                Some(Issuer::start(source, Audience { names: names.into(), claims: claims.into() }))
            };
        let users =
            issuer(&jwt.jwt_issuer, &jwt.jwks_url, None, &jwt.jwt_audience, &jwt.jwt_audience_claim).transpose()?;
        let token_file = jwt.agent_jwks_token_file.clone();
        let agents = issuer(&jwt.agent_issuer, &jwt.agent_jwks_url, token_file, &jwt.agent_audience, &["aud".into()])
            .transpose()?;
        let known = Cache::builder()
            .weigher(|_, bearer: &Arc<Bearer>| bearer.length)
            .max_capacity(REMEMBERED_BYTES)
            .time_to_live(REMEMBERED_FOR);
        Ok(Self { config: config.clone(), users, agents, known: known.build() })
    }

    pub fn issuers(&self) -> impl Iterator<Item = &Issuer> {
        self.users.iter().chain(&self.agents)
    }

    pub async fn read(&self, token: &str) -> Result<Arc<Bearer>, Refusal> {
        let key = digest(&SHA256, token.as_bytes());
        let bearer = match self.known.get(key.as_ref()).await {
            Some(bearer) => bearer,
            None => {
                let bearer = Arc::new(self.examine(token).await?);
                self.known.insert(key.as_ref().into(), Arc::clone(&bearer)).await;
                bearer
            }
        };
        if bearer.expires > Utc::now().timestamp() as f64 { Ok(bearer) } else { Err(invalid_bearer("it has expired")) }
    }

    /// Whether it is from another issuer than `--kagent-issuer`, and so from nobody whom we can speak for. kagent 1.x tells
    /// namesakes apart by their issuers, and its agents' bearers are its own to check. One that we have lent is in an
    /// agent's hands, which must not manage the owner's links with it.
    pub fn is_strangers(&self, token: &str) -> Result<bool, Refusal> {
        match &self.config.jwt.kagent_issuer {
            Some(issuer) => {
                claims::unverified(token).map(|claims| claims["iss"] != **issuer || claims.get(LENT_CLAIM).is_some())
            }
            None => Ok(false),
        }
    }

    async fn examine(&self, token: &str) -> Result<Bearer, Refusal> {
        let claims = claims::unverified(token)?;
        let looks_like_account = claims["sub"].as_str().is_some_and(|sub| sub.starts_with(SERVICE_ACCOUNT));
        let issued = |issuer: &&Issuer| claims["iss"] == issuer.name();
        let trusting = self.config.auth == AuthMode::TrustedJwt;
        let (issuer, service_account) = match (self.users.as_ref().filter(issued), self.agents.as_ref().filter(issued))
        {
            (Some(users), Some(_)) if !looks_like_account => (Some(users), false),
            (_, Some(agents)) => (Some(agents), true),
            (Some(users), None) => (Some(users), false),
            // A login proxy lets no service account's token through, so this came from inside.
            (None, None) if trusting => (None, looks_like_account && self.agents.is_none()),
            (None, None) => return Err(invalid_bearer("its issuer is not one that this proxy trusts")),
        };
        let mut expires = f64::INFINITY;
        if let Some(issuer) = issuer {
            issuer.verify(token, &claims).await?;
            expires = claims::expiry(&claims)?;
        }
        let (user, profile) = if service_account {
            (claims::subject(&claims)?, Profile::default())
        } else {
            claims::person(&claims, &self.config)?
        };
        let service_account = service_account && self.is_agent_account(&user);
        let length = u32::try_from(token.len()).unwrap_or(u32::MAX).max(256);
        Ok(Bearer { user, profile: Arc::new(profile), service_account, expires, length })
    }

    fn is_agent_account(&self, account: &UserId) -> bool {
        let namespaces = &self.config.jwt.agent_namespace;
        let of_account = account.as_str().strip_prefix(SERVICE_ACCOUNT).and_then(|rest| rest.split(':').next());
        namespaces.is_empty()
            || namespaces.iter().any(|namespace| namespace == "*" || Some(namespace.as_str()) == of_account)
    }
}
