//! Removes what we hold of one user. The rows that guard their sessions' ids stay, as the backend may still have those.

use std::time::Duration;

use super::a2a_turn_changes::text_of;
use super::lease;
use super::link_changes::{Cause, ending};
use super::link_row::snapshot_from;
use super::postgres::{Param, column};
use super::state::Store;
use crate::conversation::{Author, Item, Part, RecordedTurn};
use crate::model::notice::Notice;
use crate::model::{Refusal, UserId};

/// What stands for their name in other people's conversations and audit rows.
const ERASED: &str = "Erased user";
const DEADLINE: Duration = Duration::from_secs(600);

impl Store {
    /// Says how many there were of each kind of thing. If it is cut short, it can be run again.
    pub async fn erase(&self, user: &UserId) -> Result<Vec<(usize, &'static str)>, Refusal> {
        let (id, nobody) = (user.as_str(), None::<&str>);
        let run = async |sql: &str, params: &[&dyn Param]| {
            Ok::<_, Refusal>(self.database.query_within(DEADLINE, sql, params).await?.len())
        };
        let links = ending("user_id = $3 ORDER BY id FOR UPDATE", Cause::Revoked, "");
        let mut counts = vec![(run(&links, &[&nobody, &nobody, &id]).await?, "links")];
        // While a replica remembers whose they were, it audits each try of them under that name.
        let forget = "WITH ended AS (DELETE FROM share_proxy.ended_link WHERE user_id = $1)
                      UPDATE share_proxy.access_epoch SET value = value + 1";
        run(forget, &[&id]).await?;
        lease::wait_for_expiry().await;
        let statements = [
            ("sessions", "UPDATE share_proxy.a2a_session SET deleted_at = coalesce(deleted_at, now()), name = NULL
                          WHERE user_id = $1 AND (deleted_at IS NULL OR name IS NOT NULL)"),
            ("turns", "DELETE FROM share_proxy.a2a_turn WHERE session_id IS NULL AND sender = $1
                           OR (agent, session_id) IN (SELECT agent, id FROM share_proxy.a2a_session WHERE user_id = $1)"),
            ("visits", "DELETE FROM share_proxy.session_share_access WHERE user_id = $1"),
            ("grants", "DELETE FROM share_proxy.agent_grant WHERE grantee IN (
                            $1, (SELECT lower(email) FROM share_proxy.last_login WHERE user_id = $1))
                            OR strpos($1, '@') > 0 AND grantee = lower($1)"),
            ("audit rows", "DELETE FROM share_proxy.audit WHERE owner = $1"),
        ];
        for (kind, sql) in statements {
            counts.push((run(&format!("{sql} RETURNING 1"), &[&id]).await?, kind));
        }
        for table in ["link_unlock", "last_login", "misnamed_message"] {
            run(&format!("DELETE FROM share_proxy.{table} WHERE user_id = $1"), &[&id]).await?;
        }
        run("DELETE FROM share_proxy.rate_window WHERE right(key, length($1) + 1) = ' ' || $1", &[&id]).await?;
        let sql = "UPDATE share_proxy.audit SET actor = CASE WHEN actor = $1 THEN $2 ELSE actor END,
                       address = CASE WHEN actor = $1 THEN NULL ELSE address END,
                       summary = CASE WHEN actor = $1 THEN NULL ELSE summary END, concerns = array_remove(concerns, 'user:' || $1)
                   WHERE actor = $1 OR 'user:' || $1 = ANY (concerns)";
        run(sql, &[&id, &ERASED]).await?;
        counts.push((
            self.erase_messages(user).await? + self.erase_from_snapshots(user).await?,
            "messages in others' conversations",
        ));
        lease::wait_for_expiry().await;
        Ok(counts)
    }

    /// The ids of the rows of `table` whose `texts` say that the user sent something.
    async fn rows_naming(&self, user: &UserId, table: &str, key: &str, texts: &str) -> Result<Vec<i64>, Refusal> {
        // An agent may have escaped the name otherwise, so one that JSON could escape is not searched for.
        let is_plain = user.as_str().bytes().all(|byte| byte.is_ascii_alphanumeric() || b"@._-:| ".contains(&byte));
        let name = if is_plain { user.as_str() } else { "initiated_by" };
        let sql = format!("SELECT {key} AS id FROM share_proxy.{table} WHERE strpos({texts}, $1) > 0");
        self.database.query_within(DEADLINE, &sql, &[&name]).await?.iter().map(|row| column(row, "id")).collect()
    }

    async fn erase_messages(&self, user: &UserId) -> Result<usize, Refusal> {
        let (mut count, is_theirs) = (0, |item: &&mut Item| item.initiated_by().as_deref() == Some(user.as_str()));
        for id in self.rows_naming(user, "a2a_turn", "id", "concat(message, answer)").await? {
            let rows =
                self.database.query("SELECT message, answer FROM share_proxy.a2a_turn WHERE id = $1", &[&id]).await?;
            let Some(row) = rows.first() else { continue };
            let message = column::<Option<&str>>(row, "message")?.and_then(|json| serde_json::from_str(json).ok());
            let answer = serde_json::from_str(column(row, "answer")?).unwrap_or_default();
            let before = RecordedTurn { message, answer, ..RecordedTurn::default() };
            let mut turn = before.clone();
            count += turn.sent().filter(is_theirs).map(|item| item.erase(ERASED)).count();
            let sql = "UPDATE share_proxy.a2a_turn SET message = coalesce($2, message), answer = coalesce($3, answer),
                           title = CASE WHEN $2 IS NULL THEN title END, sender = nullif(sender, $4), revision = revision + 1
                       WHERE id = $1";
            let message = turn.message.as_ref().filter(|_| turn.message != before.message).map(text_of);
            let answer = (turn.answer != before.answer).then(|| text_of(&turn.answer));
            self.database.query(sql, &[&id, &message, &answer, &user.as_str()]).await?;
        }
        Ok(count)
    }

    async fn erase_from_snapshots(&self, user: &UserId) -> Result<usize, Refusal> {
        let (mut count, notice) = (0, Part::notice(Notice::Erased.text().into()));
        for link in self.rows_naming(user, "link_snapshot", "share_id", "transcript").await? {
            let sql = "SELECT transcript FROM share_proxy.link_snapshot WHERE share_id = $1";
            let Some(row) = self.database.query(sql, &[&link]).await?.pop() else { continue };
            let mut snapshot = snapshot_from(&row)?;
            // A session is named after its first message.
            let first = snapshot.turns.iter().flat_map(|turn| &turn.entries).find(|entry| entry.role == Author::User);
            snapshot.name.take_if(|_| first.is_some_and(|first| first.initiated_by.as_deref() == Some(user.as_str())));
            let entries = snapshot.turns.iter_mut().flat_map(|turn| &mut turn.entries);
            for entry in entries.filter(|entry| entry.initiated_by.as_deref() == Some(user.as_str())) {
                (entry.initiated_by, entry.parts) = (Some(ERASED.into()), vec![notice.clone()]);
                count += 1;
            }
            let sql = "UPDATE share_proxy.link_snapshot SET transcript = $2 WHERE share_id = $1";
            self.database.query(sql, &[&link, &text_of(&snapshot).as_str()]).await?;
        }
        Ok(count)
    }
}
