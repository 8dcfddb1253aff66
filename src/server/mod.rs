//! The listeners. `router` has the way of a request, from top to bottom.

mod admin;
mod answering;
mod guests;
mod head;
mod http2;
pub mod listener;
mod refusals;
mod request_log;
mod router;

pub use admin::Admin;
pub use answering::Responder;
pub use guests::GuestRouter;
pub use router::Router;
