//! The parts that sharing works with.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::agent_access::AgentAccess;
use super::config::SharingConfig;
use super::live_sessions::LiveSessions;
use super::live_text::LiveText;
use super::passcode::Passcodes;
use super::presence::Presence;
use super::snapshots::Snapshots;
use super::token_mask::{Framing, TokenMask, mask_value};
use super::watcher::Watchers;
use crate::backend::Backend;
use crate::model::{Caller, Holder, Refusal};
use crate::runtime::quota::{Quota, Reservation};
use crate::store::Store;

const FORKS_AT_ONCE: u64 = 4;
/// Each is held in memory.
const UPLOADS_AT_ONCE: u64 = 8;
/// Of the files in the turns that pages have begun and that are still running, in base64; and of one message's.
const HELD_FILES: (u64, u64) = (64 << 20, 6 << 20);
/// Of the messages in answers that were inflated, and that clients have yet to take; and of one.
const HELD_ANSWERS: (u64, u64) = (256 << 20, 64 << 20);

pub struct Sharing {
    pub config: SharingConfig,
    pub backend: Backend,
    pub agents: AgentAccess,
    pub live_text: Arc<LiveText>,
    pub(super) store: Arc<Store>,
    pub(super) live_sessions: Arc<LiveSessions>,
    pub(super) passcodes: Passcodes,
    pub(super) forks: Arc<Quota>,
    pub(super) watchers: Arc<Watchers>,
    pub(super) snapshots: Arc<Snapshots>,
    /// Those with a link, on an event stream or in HTTP/2.
    open_requests: Arc<Quota>,
    /// The same on the guest port.
    open_guest_requests: Arc<Quota>,
    uploads: Arc<Quota>,
    pub(super) held_files: Arc<Quota>,
    held_answers: Arc<Quota>,
    pub(super) presence: Arc<Presence>,
}

impl Sharing {
    pub fn new(config: SharingConfig, store: Arc<Store>, backend: Backend) -> anyhow::Result<Self> {
        let live_sessions = Arc::new(LiveSessions::new(Arc::clone(&backend.sessions)));
        let live_text = Arc::<LiveText>::default();
        let watchers =
            Watchers::new(Arc::clone(&store), backend.clone(), Arc::clone(&live_sessions), Arc::clone(&live_text));
        Ok(Self {
            agents: AgentAccess::new(&config, &store, &backend.agents)?,
            passcodes: Passcodes::new(Arc::clone(&store), config.links.passcode_rate)?,
            forks: Quota::new(FORKS_AT_ONCE, 1),
            watchers: Arc::new(watchers),
            snapshots: Arc::new(Snapshots::new(Arc::clone(&store))),
            open_requests: Quota::new(config.max_connections.into(), 1),
            open_guest_requests: Quota::new(config.max_guest_connections.into(), 1),
            uploads: Quota::new(UPLOADS_AT_ONCE, 1),
            held_files: Quota::new(HELD_FILES.0, HELD_FILES.1),
            held_answers: Quota::new(HELD_ANSWERS.0, HELD_ANSWERS.1),
            presence: Arc::new(Presence::new(Arc::clone(&store))?),
            config,
            backend,
            live_text,
            store,
            live_sessions,
        })
    }

    /// For masking an answer as it streams by.
    pub fn token_mask(&self, framing: Framing) -> TokenMask {
        TokenMask::new(Arc::clone(&self.store), framing)
    }

    /// Masks the live tokens in a whole value.
    pub async fn mask<T: Serialize + DeserializeOwned>(&self, value: T) -> Result<T, Refusal> {
        mask_value(&self.store, value).await
    }

    pub fn open_request(&self, caller: &Caller) -> Result<Reservation, Refusal> {
        let taken = match caller.holder() {
            Holder::GuestPort => self.open_guest_requests.take_one(Holder::Network(caller.network(32, 64))),
            holder => self.open_requests.take_one(holder),
        };
        taken.ok_or_else(|| Refusal::rate_limited("open requests", 1))
    }

    pub fn upload(&self, caller: &Caller) -> Result<Reservation, Refusal> {
        self.uploads.take_one(caller.holder()).ok_or_else(|| Refusal::rate_limited("files being sent right now", 1))
    }

    pub fn hold_answer(&self, caller: &Caller, bytes: usize) -> Result<Reservation, Refusal> {
        let mut held = self.held_answers.empty_reservation(caller.holder());
        held.grow(bytes as u64)
            .then_some(held)
            .ok_or_else(|| Refusal::rate_limited("large answers waiting to be read", 1))
    }

    /// Runs the background work.
    pub async fn run(self: Arc<Self>) {
        self.backend.turns.start();
        tokio::spawn(Arc::clone(&self.presence).run());
        loop {
            if let Err(refusal) = self.agents.sweep().await {
                tracing::debug!(cause = %refusal, "grants could not be checked against their agents");
            }
            tokio::time::sleep(self.config.links.sweep_interval).await;
            let swept = self.store.sweep(self.config.links.audit_retention).await;
            if let Err(refusal) = swept.and(self.backend.turns.sweep().await).and(self.backend.forks.sweep().await) {
                tracing::debug!(cause = %refusal, "a sweep was cut short");
            }
        }
    }
}
