//! Knows when an agent may be working on a visitor's message, in the owner's name.
//!
//! A turn can outlive its request, so it is on record before the message goes out, and over only
//! when the backend says that its task is.

use std::sync::Arc;
use std::time::Duration;

use http::HeaderMap;

use crate::a2a::answer::Sighting;
use crate::app::App;
use crate::config::Rate;
use crate::ids::TaskId;
use crate::policy::{self, Denial, Mandate, Permit, TurnStatus};
use crate::refusal::Refusal;
use crate::store::Store;
use crate::transcript::{self, state_of};

/// How long a turn counts as running if its answer never named a task.
const UNANSWERED: Duration = Duration::from_secs(3600);
/// How long a task's stored state may lag behind what its agent is doing.
const LAG: Duration = Duration::from_secs(5);

/// A visitor's turn on record.
pub struct Turn {
    store: Arc<Store>,
    id: i64,
    has_task: bool,
    has_result: bool,
}

impl Turn {
    /// Not if no agent could make anything of the turn, or it is the owner's own.
    pub fn matters(app: &App, permit: &Permit) -> bool {
        !app.config.agents.share_tools.is_empty() && !permit.admission().is_owner()
    }

    pub(super) async fn begin(app: &App, permit: &Permit, continued: Option<&TaskId>) -> Result<Self, Refusal> {
        let voice = app.backend.speak_as(permit.admission().mandate(), &HeaderMap::new())?;
        if let Some(task) = continued {
            let stored = app.backend.task(permit.session(), task, &voice).await?;
            let waits = |turn: &transcript::Turn| policy::takes_answer(&turn.state);
            claim_answer(app, "turn", stored.map(|task| transcript::Turn::of(task.node())).filter(waits)).await?;
        }
        let id = app.store.begin_turn(permit.session(), UNANSWERED).await?;
        Ok(Self { store: Arc::clone(&app.store), id, has_task: false, has_result: false })
    }

    pub async fn sighted(&mut self, sighting: &Sighting) -> Result<(), Refusal> {
        self.has_result = true;
        if let (Some(task), false) = (&sighting.task, self.has_task) {
            self.store.update_turn(self.id, Some(task), UNANSWERED).await?;
            self.has_task = true;
        }
        Ok(())
    }

    /// The agent has said all that it will on this request. Should this fail, the turn only counts for longer.
    pub async fn answered(self) {
        if self.has_task {
            let _ = self.store.update_turn(self.id, None, LAG).await;
        } else if self.has_result {
            self.end().await;
        }
        // An error may be a gateway's that gave up waiting, with the agent still at work.
    }

    pub async fn end(self) {
        let _ = self.store.end_turn(self.id).await;
    }
}

/// Passes once, on all replicas, for a task that is `waiting` at this point of its history.
pub async fn claim_answer(app: &App, purpose: &str, waiting: Option<transcript::Turn>) -> Result<(), Refusal> {
    let turn = waiting.ok_or(Denial::TaskBusy)?;
    let once = Rate { count: 1, window: Duration::from_secs(60) };
    let claim = app.store.limit(&format!("{purpose} {} {}", turn.entries.len(), turn.id), once, "answers").await;
    claim.map(drop).map_err(|refusal| if refusal.code == "rate_limited" { Denial::TaskBusy.into() } else { refusal })
}

/// Whether a visitor's turn may be running in any of the owner's sessions.
pub async fn visitors_turn(app: &App, owner: Mandate<'_>) -> Result<bool, Refusal> {
    let voice = app.backend.speak_as(owner, &HeaderMap::new())?;
    for turn in app.store.turns_for(owner.user()).await? {
        let mut state = None;
        if let Some(task) = &turn.task
            && let Some(session) = app.backend.session(owner, &turn.session).await?
        {
            state = app.backend.task(&session, task, &voice).await?.map(|task| state_of(task.node()));
        }
        match policy::turn_status(state.as_deref(), turn.presumed) {
            TurnStatus::Running => return Ok(true),
            TurnStatus::Waiting => {}
            TurnStatus::Over => app.store.end_turn(turn.id).await?,
        }
    }
    Ok(false)
}
