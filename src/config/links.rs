//! The flags that bound what links can be.

use std::time::Duration;

use clap::Args;
use clap::builder::BoolishValueParser;

use super::values::{Rate, duration};

#[derive(Args)]
pub struct LinkConfig {
    /// Let owners make public links, which work without signing in
    #[arg(long, env = "SHARE_PROXY_ALLOW_GUESTS", value_parser = BoolishValueParser::new())]
    pub allow_guests: bool,

    /// How long a link lasts if its owner does not say [default: for ever; 24h if it is public]
    #[arg(long, env = "SHARE_PROXY_DEFAULT_TTL", value_name = "TIME", value_parser = duration)]
    pub default_ttl: Option<Duration>,

    /// The longest that an owner can make a link last
    #[arg(long, env = "SHARE_PROXY_MAX_TTL", value_name = "TIME", value_parser = duration)]
    pub max_ttl: Option<Duration>,

    /// How many requests the guests at one address may make
    #[arg(long, env = "SHARE_PROXY_GUEST_RATE", value_name = "N/TIME", default_value = "100/15m")]
    pub guest_rate: Rate,

    /// How many links one user may make, and as many changes to them
    #[arg(long, env = "SHARE_PROXY_LINK_RATE", value_name = "N/TIME", default_value = "600/1h")]
    pub link_rate: Rate,

    /// How many wrong passcodes one user, or the guests at one address, may try on a link
    #[arg(long, env = "SHARE_PROXY_PASSCODE_RATE", value_name = "N/TIME", default_value = "10/15m")]
    pub passcode_rate: Rate,

    /// How many forks one user may make
    #[arg(long, env = "SHARE_PROXY_FORK_RATE", value_name = "N/TIME", default_value = "60/1h")]
    pub fork_rate: Rate,

    /// How long audit rows are kept
    #[arg(long, env = "SHARE_PROXY_AUDIT_RETENTION", value_name = "TIME", default_value = "90d", value_parser = duration)]
    pub audit_retention: Duration,

    /// How often expired links and old audit rows are removed
    #[arg(long, env = "SHARE_PROXY_SWEEP_INTERVAL", value_name = "TIME", default_value = "30s", value_parser = duration)]
    pub sweep_interval: Duration,
}
