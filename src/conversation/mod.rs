//! A conversation, from A2A events and tasks of any version and binding. Nothing here does I/O.
//!
//! Events are folded into the `Item`s of an `Answer`. With its message, that is a `RecordedTurn`. Items become the
//! `Turn`s that people read, and the tasks of the history route.

mod adk;
mod answer;
mod copy;
mod history;
mod item;
mod kagent_v1;
mod parts;
mod pieces;
mod present;
mod prompt;
mod question;
mod reasoning;
mod recorded;
pub mod redact;
mod task;
#[cfg(test)]
mod tests;
mod tools;
mod turn;

pub use adk::draft_piece;
pub use answer::Event;
pub use copy::copy_of;
pub use history::history;
pub use item::{Item, title_of};
pub use kagent_v1::{CONFIRMATIONS, confirmation_response};
pub use prompt::as_prompt;
pub use question::{Reply, wording};
pub use reasoning::split_reasoning;
pub use recorded::{RecordedTurn, mark_stock_closings, stretches};
pub use task::{Ours, has_question, state_of};
pub use turn::{Author, Entry, Part, Snapshot, Turn};
