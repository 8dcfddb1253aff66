//! A user in whose name the backend may be asked something.

use crate::model::UserId;

#[derive(Clone, Copy, Debug)]
pub struct Principal<'a>(pub(super) &'a UserId);

impl<'a> Principal<'a> {
    pub fn user(self) -> &'a UserId {
        self.0
    }
}
