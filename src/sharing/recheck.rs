//! Authorises a request again and again while it is open.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::model::Refusal;

/// How often a request that is still open is authorised again, and how long Postgres may take to
/// say. Together they stay under the second within which a revoked link's streams must end.
pub const RECHECK_INTERVAL: Duration = Duration::from_millis(200);
const RECHECK_DEADLINE: Duration = Duration::from_millis(700);

/// For a check of Postgres that an open request depends on.
pub async fn promptly(check: impl Future<Output = Result<(), Refusal>>) -> Result<(), Refusal> {
    timeout(RECHECK_DEADLINE, check).await.map_err(|_| Refusal::database_unavailable())?
}

pub async fn keep_checking<F: Future<Output = Result<(), Refusal>>>(check: impl Fn() -> F) -> Refusal {
    loop {
        if let Err(refusal) = check().await {
            return refusal;
        }
        sleep(RECHECK_INTERVAL).await;
    }
}
