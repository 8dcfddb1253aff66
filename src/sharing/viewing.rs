//! Looking at a link's conversation.

use std::sync::Arc;

use tokio::sync::watch;

use super::admit;
use super::state::Sharing;
use super::token_mask::mask_text;
use super::watched::{WatchState, WatchedTurn};
use crate::conversation::Turn;
use crate::model::{Caller, Refusal, Session};
use crate::policy::{self, Admission};
use crate::store::Action;

/// Someone who has been admitted to look at a live session.
pub struct Viewing {
    pub admission: Admission,
    session: Arc<Session>,
}

/// Fails unless the link's session is still there.
pub async fn check_session(sharing: &Sharing, admission: &Admission) -> Result<(), Refusal> {
    sharing.live_sessions.session(admission).await.map(drop)
}

impl Viewing {
    /// Counts as a visit.
    pub async fn start(sharing: &Sharing, caller: &Caller, admission: &Admission) -> Result<Self, Refusal> {
        let session = sharing.live_sessions.session(admission).await?;
        admit::record(sharing, caller, admission, Action::Opened).await?;
        Ok(Self { admission: admit::renew(sharing, caller, admission).await?, session })
    }

    /// The conversation's title, and its turns as they change. Those must go through [`Self::visible`].
    pub async fn open(&self, sharing: &Sharing) -> Result<(String, watch::Receiver<WatchState>), Refusal> {
        let link = self.admission.link();
        let (name, states) = if link.settings.snapshot {
            sharing.snapshots.open(link).await?
        } else {
            (self.session.json["name"].as_str().map(str::to_owned), sharing.watchers.watch(&self.admission)?)
        };
        // kagent names a session by the start of its first message, which may cut a credential short.
        let name = name.filter(|name| !name.trim().is_empty() && !link.settings.redact);
        Ok((mask_text(&sharing.store, name.unwrap_or_else(|| "Shared conversation".into())).await?, states))
    }

    /// The turns as this link shows them.
    pub async fn visible(&self, turns: &[Arc<WatchedTurn>]) -> Result<Vec<Arc<WatchedTurn>>, Refusal> {
        let mut visible = turns.to_vec();
        for turn in visible.iter_mut().filter(|_| self.admission.link().settings.redact) {
            *turn = turn.redacted().await?;
        }
        Ok(visible)
    }

    /// The title and the turns as they are now. A redacted turn has its position for an id.
    pub async fn read(&self, sharing: &Sharing, caller: &Caller) -> Result<(String, Vec<Turn>), Refusal> {
        let (title, mut states) = self.open(sharing).await?;
        let state = states.wait_for(|state| !matches!(state, WatchState::Loading)).await.map(|state| state.clone());
        let turns = match state {
            Ok(WatchState::Ready(turns)) => self.visible(&turns).await?,
            Ok(WatchState::Failed(refusal)) => return Err(refusal),
            _ => return Err(Refusal::internal("The conversation could not be read.")),
        };
        // Reading took time, in which the link may have changed.
        policy::shows_the_same(&self.admission, &admit::renew(sharing, caller, &self.admission).await?)?;
        let redact = self.admission.link().settings.redact;
        let numbered = |(number, shown): (usize, &Arc<WatchedTurn>)| match redact {
            true => Turn { id: number.to_string(), ..shown.turn.clone() },
            false => shown.turn.clone(),
        };
        Ok((title, (1..).zip(&turns).map(numbered).collect()))
    }

    /// Returns once the link no longer shows what it did.
    pub async fn until_revoked(&self, sharing: &Sharing, caller: &Caller) -> Refusal {
        admit::until_revoked(sharing, caller, &self.admission, |renewed| {
            policy::shows_the_same(&self.admission, renewed)
        })
        .await
    }

    pub fn owner(&self) -> &str {
        let link = self.admission.link();
        if link.settings.redact { "Owner" } else { link.owner.as_str() }
    }
}
