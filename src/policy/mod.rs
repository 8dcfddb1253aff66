//! Every access decision, over plain values and with no I/O.
//!
//! With a token: [`admit`] the caller to the link, find the request's [`course`], and get a
//! [`permit`] to act as the owner. Without one, or as oneself: [`guard`] each session named.
//! Only this module can make an [`Admission`], a [`Permit`] or a [`Mandate`].

mod denial;
mod guard;
mod visit;

#[cfg(test)]
mod tests;

pub use denial::Denial;
pub use guard::{guard, judgeable, lists_task, manager, owns, sees_recorded_headers, signed_in};
pub use visit::{Admission, Course, Evidence, Permit, admit, course, live_session, permit, strongest};

use crate::ids::UserId;

/// The right to ask the backend something in a user's name.
#[derive(Clone, Copy, Debug)]
pub struct Mandate<'a>(&'a UserId);

impl<'a> Mandate<'a> {
    pub fn user(self) -> &'a UserId {
        self.0
    }
}
