//! Which signed-in visitors have given a link's passcode. kagent's UI cannot send one along.

use super::state::Store;
use crate::model::{PasscodeHash, Refusal, UserId};

impl Store {
    /// An unlock ends only with its passcode, so the cache needs no lease.
    pub async fn has_unlocked(&self, link: i64, user: &UserId, hash: &PasscodeHash) -> Result<bool, Refusal> {
        let key = (user.clone(), hash.clone());
        if self.unlocks.get(&key).await.is_some() {
            return Ok(true);
        }
        let sql = "SELECT FROM share_proxy.link_unlock WHERE share_id = $1 AND user_id = $2 AND passcode_hash = $3";
        let found = !self.database.query(sql, &[&link, &user.as_str(), &&*hash.0]).await?.is_empty();
        if found {
            self.unlocks.insert(key, ()).await;
        }
        Ok(found)
    }

    pub async fn add_unlock(&self, link: i64, user: &UserId, hash: &PasscodeHash) -> Result<(), Refusal> {
        let sql = "INSERT INTO share_proxy.link_unlock
                   SELECT id, $2, $3 FROM share_proxy.session_share WHERE id = $1 AND passcode_hash = $3 FOR KEY SHARE
                   ON CONFLICT (share_id, user_id) DO UPDATE SET passcode_hash = $3";
        self.database.query(sql, &[&link, &user.as_str(), &&*hash.0]).await?;
        Ok(())
    }
}
