//! Looking at a conversation on our page.

use std::sync::Arc;

use tokio::sync::watch;

use super::admit;
use super::live_sessions::LastFound;
use super::presence::OpenPage;
use super::recheck::keep_checking;
use super::state::Sharing;
use super::token_mask::mask_text;
use super::watched::{WatchState, WatchedTurn};
use crate::conversation::Turn;
use crate::model::{Caller, Refusal, Session};
use crate::policy::{self, Access, Admission, Ownership};
use crate::store::{Action, SessionKey, Viewers};

/// In which ways a page shows less than the session holds.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct View {
    pub redact: bool,
    pub snapshot: bool,
}

/// Someone who may look at a live session.
pub struct Viewing {
    pub access: Access,
    pub view: View,
    session: Arc<Session>,
}

/// Fails unless the session is still there.
pub async fn check_session(sharing: &Sharing, admission: &Admission) -> Result<(), Refusal> {
    sharing.live_sessions.session(admission.into()).await.map(drop)
}

async fn first_reading(states: &mut watch::Receiver<WatchState>) -> Result<Arc<[Arc<WatchedTurn>]>, Refusal> {
    match states.wait_for(|state| !matches!(state, WatchState::Loading)).await.as_deref() {
        Ok(WatchState::Ready(turns)) => Ok(Arc::clone(turns)),
        Ok(WatchState::Failed(refusal)) => Err(refusal.clone()),
        _ => Err(Refusal::internal("The conversation could not be read.")),
    }
}

impl Viewing {
    /// Counts as a visit.
    pub async fn by_link(sharing: &Sharing, caller: &Caller, admission: &Admission) -> Result<Self, Refusal> {
        let session = sharing.live_sessions.session(admission.into()).await?;
        admit::record(sharing, caller, admission, Action::Opened).await?;
        let admission = admit::renew(sharing, caller, admission).await?;
        let view = View { redact: admission.link().settings.redact, snapshot: admission.link().settings.snapshot };
        Ok(Self { access: Access::Link(admission), view, session })
    }

    /// With any but the whole `view`, the owner gets what the visitors of such a link would.
    pub fn by_owner(ownership: Ownership, view: View) -> Self {
        Self { session: Arc::clone(ownership.session()), access: Access::Own(ownership), view }
    }

    /// Whether this is an owner's own page, and neither a link nor the preview of one.
    pub fn is_own(&self) -> bool {
        self.access.admission().is_none() && self.view == View::default()
    }

    /// The conversation's title, and its turns as they change. Those must go through [`Self::visible`].
    pub async fn open(&self, sharing: &Sharing) -> Result<(String, watch::Receiver<WatchState>), Refusal> {
        let live = || sharing.watchers.watch(&self.access, !self.is_own());
        let name = self.session.name();
        let (name, states) = match (self.view.snapshot, self.access.admission()) {
            (false, _) => (name, live()?),
            (true, Some(admission)) => sharing.snapshots.open(admission.link()).await?,
            (true, None) => {
                let turns = first_reading(&mut live()?).await?;
                (name, watch::channel(WatchState::Ready(turns.iter().map(WatchedTurn::without_draft).collect())).1)
            }
        };
        // kagent names a session by the start of its first message, which may cut a credential short.
        let title = match name.filter(|name| !name.trim().is_empty() && !self.view.redact) {
            Some(name) if self.is_own() => name,
            Some(name) => mask_text(&sharing.store, name).await?,
            None => if self.is_own() { "Conversation" } else { "Shared conversation" }.into(),
        };
        Ok((title, states))
    }

    /// The turns as this view shows them.
    pub async fn visible(&self, turns: &[Arc<WatchedTurn>]) -> Result<Vec<Arc<WatchedTurn>>, Refusal> {
        let mut visible = turns.to_vec();
        for turn in visible.iter_mut().filter(|_| self.view.redact) {
            *turn = turn.redacted(&self.session.owner).await?;
        }
        Ok(visible)
    }

    /// The title and the turns as they are now. A redacted turn has its position for an id.
    pub async fn read(&self, sharing: &Sharing, caller: &Caller) -> Result<(String, Vec<Turn>), Refusal> {
        let (title, mut states) = self.open(sharing).await?;
        let turns = self.visible(&first_reading(&mut states).await?).await?;
        if let Some(admission) = self.access.admission() {
            // Reading took time, in which the link may have changed.
            policy::shows_the_same(admission, &admit::renew(sharing, caller, admission).await?)?;
        }
        let numbered = |(number, shown): (usize, &Arc<WatchedTurn>)| match self.view.redact {
            true => Turn { id: number.to_string(), ..shown.turn.clone() },
            false => shown.turn.clone(),
        };
        Ok((title, (1..).zip(&turns).map(numbered).collect()))
    }

    /// Returns once the link no longer shows what it did, or the session is gone.
    pub async fn until_revoked(&self, sharing: &Sharing, caller: &Caller) -> Refusal {
        let Some(admission) = self.access.admission() else {
            let last = LastFound::default();
            return keep_checking(|| async { sharing.live_sessions.again(self.access.scope(), &last).await.map(drop) })
                .await;
        };
        admit::until_revoked(sharing, caller, admission, |renewed| policy::shows_the_same(admission, renewed)).await
    }

    fn key(&self) -> SessionKey {
        (self.session.owner.clone(), self.session.id.clone(), self.session.created_at)
    }

    /// While this is held, the owner sees that the visitor is there.
    pub fn announce(&self, sharing: &Sharing) -> Option<OpenPage> {
        let admission = self.access.admission().filter(|admission| !admission.is_owner())?;
        Some(sharing.presence.open_page(self.key(), admission.visitor().cloned()))
    }

    /// Who else is there. Only the owner is told.
    pub fn viewers(&self, sharing: &Sharing) -> Option<watch::Receiver<Viewers>> {
        self.is_own().then(|| sharing.presence.watch(self.key()))
    }

    pub fn owner(&self) -> &str {
        if self.view.redact { "Owner" } else { self.session.owner.as_str() }
    }
}
