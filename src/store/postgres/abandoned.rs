//! Connections that were lost in a change. Postgres may go on with their commits for hours, so they keep their slots.

use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::OwnedSemaphorePermit;

use crate::runtime::lock::lock;

/// By the id of the server's process.
#[derive(Clone, Default)]
pub(super) struct Abandoned(Arc<Mutex<Vec<(i32, OwnedSemaphorePermit)>>>);

impl Abandoned {
    fn all(&self) -> MutexGuard<'_, Vec<(i32, OwnedSemaphorePermit)>> {
        lock(&self.0)
    }

    pub fn add(&self, process: i32, slot: OwnedSemaphorePermit) {
        self.all().push((process, slot));
    }

    pub fn processes(&self) -> Vec<i32> {
        self.all().iter().map(|(process, _)| *process).collect()
    }

    pub fn forget(&self, finished: &[i32]) {
        self.all().retain(|(process, _)| !finished.contains(process));
    }
}
