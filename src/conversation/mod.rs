//! A conversation as people read it, from A2A tasks of any version and binding. Nothing here does I/O.

mod adk;
mod prompt;
pub mod redact;
mod tasks;
mod turn;

pub use adk::draft_piece;
pub use prompt::as_prompt;
pub use tasks::state_of;
pub use turn::{Author, Entry, Part, Snapshot, Turn};
