//! Every access decision, over plain values and with no I/O.
//!
//! With a token: a [`candidate`] in the link's audience is admitted, the request's [`course`] is
//! found, and a [`permit`] lets it act as the owner. Without one, or as oneself: [`guard`] each
//! session named. Only this module can make an [`Admission`], a [`Permit`] or a [`Mandate`].

mod admission;
mod agents;
mod denial;
mod guard;
mod people;
mod tools;
mod visit;

#[cfg(test)]
mod tests;

pub use admission::{Admission, Candidate, Conditions, candidate, strongest};
pub use agents::{
    Standing, administers, has_role, is_reserved, may_create, may_share, merged_rules, needs_role_throughout,
    reaches_unnamed, role_for, rules_in_outage, standing, uses_other,
};
pub use denial::Denial;
pub use guard::{
    depends_on_agent, forker_of, guard, is_told, judgeable, lists_task, manager, may_mention, owner_of,
    owner_of_guarded, owns, person, sees_recorded_headers, signed_in,
};
pub use people::{is_admin, is_named};
pub use tools::{ToolHolder, TurnStatus, manages_links, opens_to, takes_answer, tool_holder, turn_status};
pub use visit::{
    Course, Evidence, Permit, course, is_same_session, live_session, may_approve, may_fork, permit, shows_session,
    shows_the_same,
};

use crate::ids::UserId;

/// The right to ask the backend something in a user's name.
#[derive(Clone, Copy, Debug)]
pub struct Mandate<'a>(&'a UserId);

impl<'a> Mandate<'a> {
    pub fn user(self) -> &'a UserId {
        self.0
    }
}
