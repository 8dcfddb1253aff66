//! What differs between backends. Each has a folder that implements the traits of [`Backend`].

pub mod a2a;
mod classified;
mod classify;
mod client;
mod credentials;
mod finding;
mod grpc_client;
mod grpc_reader;
pub mod kagent;
pub mod kagent_v1;
mod messages;
mod reader;
mod recording;
mod senders;
mod session_routes;
mod stored_turns;
mod task_calls;
mod traits;

pub use classified::{
    BodyCheck, Classified, Editor, GrpcCall, Handling, LocalAnswer, LocalApi, RightsSource, SessionView,
};
pub use classify::classify;
pub use client::{BackendClient, Keep};
pub use credentials::Credentials;
pub use finding::{CHECK_USER, Finding};
pub use reader::{Body, BodyLimits, RequestReader};
pub use recording::{Recording, Sent};
pub use senders::note_byline;
pub use task_calls::TaskIds;
pub use traits::{Agents, Backend, Feed, Fork, KnownAgent, Purpose, SessionEdits, Sessions};
