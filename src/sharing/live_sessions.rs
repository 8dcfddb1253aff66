//! Whether a link's session still exists. A backend does not announce a deletion, so we ask.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use chrono::{DateTime, Utc};

use crate::backend::Sessions;
use crate::model::{Refusal, Session, SessionId, UserId};
use crate::policy::Scope;
use crate::runtime::lock::lock;
use crate::runtime::recent::Recent;
use crate::store::Generation;

/// With the interval at which open streams are checked, this keeps a deletion within 1 s.
const TRUSTED_FOR: Duration = Duration::from_millis(400);

/// With the session's age in the key, a link to a new session never meets its predecessor here.
type Key = (UserId, SessionId, DateTime<Utc>, Option<Generation>);

/// A session as it was last found, for those who ask again and again.
#[derive(Default)]
pub struct LastFound(Mutex<Option<(Generation, Arc<Session>)>>);

pub struct LiveSessions {
    backend: Arc<dyn Sessions>,
    recent: Recent<Key, Option<Arc<Session>>, Refusal>,
}

impl LiveSessions {
    pub fn new(backend: Arc<dyn Sessions>) -> Self {
        Self { backend, recent: Recent::new(TRUSTED_FOR) }
    }

    /// The session, unless it is gone. Concurrent callers share one look-up.
    pub async fn session(&self, scope: Scope<'_>) -> Result<Arc<Session>, Refusal> {
        self.find(scope, self.backend.generation().await?).await
    }

    /// The same, without a look-up while the backend can tell that no session has been deleted.
    pub async fn again(&self, scope: Scope<'_>, last: &LastFound) -> Result<Arc<Session>, Refusal> {
        let (generation, held) = (self.backend.generation().await?, || lock(&last.0));
        if let Some((_, session)) = held().as_ref().filter(|(found_in, _)| Some(*found_in) == generation) {
            return Ok(Arc::clone(session));
        }
        let session = self.find(scope, generation).await?;
        *held() = generation.map(|generation| (generation, Arc::clone(&session)));
        Ok(session)
    }

    async fn find(&self, scope: Scope<'_>, generation: Option<Generation>) -> Result<Arc<Session>, Refusal> {
        let key = (scope.owner.user().clone(), scope.id.clone(), scope.created_at, generation);
        let look_up = || async { Ok(self.backend.get(scope.owner, scope.id).await?.map(Arc::new)) };
        Ok(scope.live(self.recent.get(key, look_up).await?)?)
    }
}
