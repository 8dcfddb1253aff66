//! The flags that say who a caller is.

use std::net::IpAddr;
use std::path::PathBuf;

use anyhow::ensure;
use clap::builder::NonEmptyStringValueParser;
use clap::{Args, ValueEnum};
use http::HeaderName;
use ipnet::IpNet;

use crate::http::url::web_address;
use crate::model::UserId;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum AuthMode {
    /// Trust the headers that a login proxy sets
    Header,
    /// Read a bearer JWT that a login proxy has verified
    TrustedJwt,
    /// Verify the bearer JWT against its issuer's keys
    Jwt,
}

#[derive(Args, Clone)]
pub struct IdentityConfig {
    /// How callers are identified
    #[arg(long, env = "SHARE_PROXY_AUTH", default_value = "header")]
    pub auth: AuthMode,

    /// Who a nameless caller is; admin@kagent.dev for kagent without login [default: nobody]
    #[arg(long, env = "SHARE_PROXY_DEFAULT_USER", value_name = "ID", value_parser = UserId::parse)]
    pub default_user: Option<UserId>,

    /// A user id, email or group:NAME that has every agent and sees everyone's audit trail (repeatable)
    #[arg(long, env = "SHARE_PROXY_ADMIN", value_name = "USER", value_delimiter = ',')]
    pub admin: Vec<String>,

    /// A proxy in front of us whose X-Forwarded-For is believed (repeatable)
    #[arg(long, env = "SHARE_PROXY_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',', value_parser = network)]
    pub trusted_proxy: Vec<IpNet>,

    /// The header that names the user
    #[arg(long, env = "SHARE_PROXY_USER_HEADER", value_name = "NAME", default_value = "X-User-Id")]
    pub user_header: HeaderName,

    /// The header with the user's email address [default: none is trusted]
    #[arg(long, env = "SHARE_PROXY_EMAIL_HEADER", value_name = "NAME")]
    pub email_header: Option<HeaderName>,

    /// The header with the user's groups, repeated or separated
    #[arg(long, env = "SHARE_PROXY_GROUPS_HEADER", value_name = "NAME", default_value = "X-Forwarded-Groups")]
    pub groups_header: HeaderName,

    /// What separates the groups in that header, such as | for Authentik
    #[arg(long, env = "SHARE_PROXY_GROUPS_SEPARATOR", value_name = "TEXT", default_value = ",")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub groups_separator: String,

    /// What a login puts before users' ids and emails, and is dropped, such as accounts.google.com: for IAP
    #[arg(long, env = "SHARE_PROXY_STRIP_IDENTITY_PREFIX", value_name = "TEXT")]
    pub strip_identity_prefix: Option<String>,

    /// The header with the user's organisation
    #[arg(long, env = "SHARE_PROXY_ORG_HEADER", value_name = "NAME", default_value = "X-Org-Id")]
    pub org_header: HeaderName,

    /// A header of a visitor's that may go to the backend beside the owner's identity (repeatable)
    #[arg(long, env = "SHARE_PROXY_FORWARD_HEADER", value_name = "NAME", value_delimiter = ',')]
    pub forward_header: Vec<HeaderName>,

    /// A file with a bearer token of our own, for a backend that demands one
    #[arg(long, env = "SHARE_PROXY_UPSTREAM_TOKEN_FILE", value_name = "FILE")]
    pub upstream_token_file: Option<PathBuf>,

    #[command(flatten, next_help_heading = "JWTs")]
    pub claims: ClaimNames,

    #[command(flatten)]
    pub jwt: JwtConfig,
}

#[derive(Args, Clone)]
pub struct ClaimNames {
    /// The claim that names the user; a dot reaches into an object
    #[arg(long, env = "SHARE_PROXY_USER_CLAIM", value_name = "NAME", default_value = "sub")]
    pub user_claim: String,

    /// The claim with the user's email address
    #[arg(long, env = "SHARE_PROXY_EMAIL_CLAIM", value_name = "NAME", default_value = "email")]
    pub email_claim: String,

    /// The claim with the user's groups
    #[arg(long, env = "SHARE_PROXY_GROUPS_CLAIM", value_name = "NAME", default_value = "groups")]
    pub groups_claim: String,

    /// The claim with the user's organisation
    #[arg(long, env = "SHARE_PROXY_ORG_CLAIM", value_name = "NAME", default_value = "org_id")]
    pub org_claim: String,
}

#[derive(Args, Clone)]
pub struct JwtConfig {
    /// The issuer of users' tokens, exactly as their iss claim has it
    #[arg(long, env = "SHARE_PROXY_JWT_ISSUER", value_name = "URL", requires = "jwt_audience")]
    pub jwt_issuer: Option<String>,

    /// An audience that users' tokens may be for (repeatable)
    #[arg(long, env = "SHARE_PROXY_JWT_AUDIENCE", value_name = "AUD", value_delimiter = ',', requires = "jwt_issuer")]
    pub jwt_audience: Vec<String>,

    /// A claim that holds that audience, such as client_id for Cognito; the first that a token has counts (repeatable)
    #[arg(
        long,
        env = "SHARE_PROXY_JWT_AUDIENCE_CLAIM",
        value_name = "NAME",
        value_delimiter = ',',
        default_value = "aud"
    )]
    pub jwt_audience_claim: Vec<String>,

    /// Where that issuer's keys are [default: by OIDC discovery]
    #[arg(long, env = "SHARE_PROXY_JWKS_URL", value_name = "URL", requires = "jwt_issuer", value_parser = web_address)]
    pub jwks_url: Option<String>,

    /// The iss of users' tokens, which kagent 1.x in trusted-proxy mode makes part of their names [default: --jwt-issuer]
    #[arg(long, env = "SHARE_PROXY_KAGENT_ISSUER", value_name = "URL", value_parser = NonEmptyStringValueParser::new())]
    pub kagent_issuer: Option<String>,
    /// The issuer of the cluster's service accounts, which alone may speak for a user
    #[arg(long, env = "SHARE_PROXY_AGENT_ISSUER", value_name = "URL", requires = "agent_namespace")]
    pub agent_issuer: Option<String>,

    /// An audience that their tokens may be for (repeatable)
    #[arg(long, env = "SHARE_PROXY_AGENT_AUDIENCE", value_name = "AUD", value_delimiter = ',')]
    #[arg(default_value = "kagent")]
    pub agent_audience: Vec<String>,

    /// A namespace whose service accounts may speak for any user, or * (repeatable)
    #[arg(long, env = "SHARE_PROXY_AGENT_NAMESPACE", value_name = "NS", value_delimiter = ',')]
    pub agent_namespace: Vec<String>,

    /// Where that issuer's keys are [default: by OIDC discovery]
    #[arg(long, env = "SHARE_PROXY_AGENT_JWKS_URL", value_name = "URL", requires = "agent_issuer")]
    #[arg(value_parser = web_address)]
    pub agent_jwks_url: Option<String>,

    /// A file with the bearer token that the cluster wants before it shows those keys
    #[arg(long, env = "SHARE_PROXY_AGENT_JWKS_TOKEN_FILE", value_name = "FILE", requires = "agent_issuer")]
    pub agent_jwks_token_file: Option<PathBuf>,

    /// Certificates (PEM) to trust, beside the system's, when fetching keys
    #[arg(long, env = "SHARE_PROXY_ISSUER_CA_FILE", value_name = "FILE")]
    pub issuer_ca_file: Option<PathBuf>,
}

/// An address, or a range such as `10.0.0.0/8`.
fn network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    text.parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| "expected an address or a range such as 10.0.0.0/8")
}

impl IdentityConfig {
    pub fn without_prefix<'a>(&self, name: &'a str) -> &'a str {
        self.strip_identity_prefix.as_ref().and_then(|prefix| name.strip_prefix(prefix)).unwrap_or(name)
    }

    pub fn issuer_for_kagent(&self) -> Option<&str> {
        self.jwt.kagent_issuer.as_deref().or(self.jwt.jwt_issuer.as_deref())
    }

    /// Refuses flags that would seem to protect something and do not.
    pub fn check(&self) -> anyhow::Result<()> {
        let jwt = &self.jwt;
        let verifies = self.auth == AuthMode::Jwt;
        ensure!(!verifies || jwt.jwt_issuer.is_some(), "--auth jwt needs --jwt-issuer and --jwt-audience");
        ensure!(verifies || jwt.jwt_issuer.is_none(), "--jwt-issuer has no effect without --auth jwt");
        ensure!(verifies || jwt.jwt_audience_claim == ["aud"], "--jwt-audience-claim has no effect without --auth jwt");
        ensure!(
            self.auth != AuthMode::Header || jwt.agent_issuer.is_none() && jwt.agent_namespace.is_empty(),
            "--agent-issuer and --agent-namespace have no effect without --auth jwt or --auth trusted-jwt"
        );
        ensure!(
            jwt.jwt_issuer.is_none() || self.issuer_for_kagent() == jwt.jwt_issuer.as_deref(),
            "--kagent-issuer differs from --jwt-issuer, so users would be taken for their namesakes at another issuer"
        );
        for (issuer, keys, flag) in [
            (&jwt.jwt_issuer, &jwt.jwks_url, "--jwks-url"),
            (&jwt.agent_issuer, &jwt.agent_jwks_url, "--agent-jwks-url"),
        ] {
            let discoverable = issuer.as_deref().is_none_or(|issuer| web_address(issuer).is_ok());
            ensure!(discoverable || keys.is_some(), "an issuer that is not a URL cannot be discovered: give {flag}");
        }
        Ok(())
    }
}
