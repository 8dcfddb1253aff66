//! Who a request comes from.

mod address;
mod claims;
mod config;
mod guest;
mod identify;
mod issuer;
mod jwt;
mod key_source;
mod signature;

pub use config::{AuthMode, IdentityConfig};
pub use guest::identify_guest;
pub use identify::{AGENT_NAME, Identity, USER_ID, USER_PARAMETER, header_value};
pub use jwt::LENT_CLAIM;
