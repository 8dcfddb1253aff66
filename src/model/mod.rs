//! Ids and plain values. Nothing here does I/O.

mod agent;
mod caller;
mod endpoint;
pub mod fields;
mod ids;
mod intent;
pub mod json;
pub mod json_string;
pub mod keys;
mod link;
pub mod notice;
mod rate;
mod refusal;
mod session;
mod task_state;
pub mod uuids;

pub use agent::{AgentRules, EVERYONE, GROUP, Grant, Role, grantee, is_email};
pub use caller::{Caller, Holder, Profile};
pub use endpoint::{Binding, Endpoint, Version};
pub use ids::{AgentRef, SessionId, TaskId, Token, TokenEnd, UserId, is_plain, random_uuid};
pub use intent::{Byline, Intent, MessageIntent, Obstacle, Operation};
pub use link::{Approvals, Audience, Link, PasscodeHash, Settings, Subject, TokenState};
pub use rate::{MAX_DURATION, Rate, duration};
pub use refusal::Refusal;
pub use session::{Claim, Guard, Session, UnfinishedFork};
pub use task_state::{is_finished, is_running, is_waiting};
