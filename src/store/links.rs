//! Links: made, found, listed and revoked.

use std::sync::Arc;

use tokio_postgres::Row;

use super::database::{agent_column, column};
use super::{Store, lease};
use crate::ids::{AgentRef, SessionId, Token, UserId};
use crate::model::{Link, Session};
use crate::refusal::Refusal;

/// The most links that one session may have.
const MAX_LINKS: i64 = 1000;
/// The most opened links that a sidebar is built from, latest visits first.
const MAX_OPENED: i64 = 500;

fn link_from(row: &Row) -> Result<Link, Refusal> {
    let token = Token::parse(column::<&str>(row, "token")?.as_bytes());
    Ok(Link {
        id: column(row, "id")?,
        token: token.ok_or_else(|| Refusal::internal("The share database holds a malformed token."))?,
        session: SessionId::parse(column(row, "session_id")?)?,
        owner: UserId::parse(column(row, "user_id")?)?,
        agent: agent_column(row)?,
        session_created_at: column(row, "session_created_at")?,
        read_only: column(row, "read_only")?,
        created_at: column(row, "created_at")?,
        access_count: column(row, "access_count")?,
        last_accessed_at: column(row, "last_accessed_at")?,
    })
}

impl Store {
    /// The link as it is now. A miss is not cached, so a new link works on every replica at once.
    pub async fn link(&self, token: &Token) -> Result<Option<Arc<Link>>, Refusal> {
        let generation = self.lease.confirm().await?;
        if let Some((_, link)) = self.links.get(token).await.filter(|(read_in, _)| *read_in == generation) {
            return Ok(Some(link));
        }
        let sql = "SELECT * FROM share_proxy.session_share WHERE token = $1";
        let rows = self.database.query(sql, &[&token.reveal()]).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        let link = Arc::new(link_from(row)?);
        self.links.insert(token.clone(), (generation, Arc::clone(&link))).await;
        Ok(Some(link))
    }

    pub async fn create_link(&self, session: &Session, read_only: bool) -> Result<Link, Refusal> {
        let sql = "INSERT INTO share_proxy.session_share
                       (token, session_id, user_id, agent, session_created_at, read_only)
                   SELECT $1, $2, $3, $4, $5, $6
                   WHERE (SELECT count(*) FROM share_proxy.session_share WHERE session_id = $2 AND user_id = $3) < $7
                   RETURNING *";
        let (token, agent) = (Token::generate()?, session.agent.as_ref().map(AgentRef::as_str));
        let (id, owner) = (session.id.as_str(), session.owner.as_str());
        let rows = self
            .database
            .query(sql, &[&token.reveal(), &id, &owner, &agent, &session.created_at, &read_only, &MAX_LINKS])
            .await?;
        link_from(rows.first().ok_or_else(|| {
            let sentence = format!("A session may have at most {MAX_LINKS} links. Revoke some first.");
            Refusal::new(http::StatusCode::CONFLICT, "too_many_links", sentence)
        })?)
    }

    /// Newest first.
    pub async fn links_of(&self, owner: &UserId, session: &SessionId) -> Result<Vec<Link>, Refusal> {
        let sql = "SELECT * FROM share_proxy.session_share WHERE session_id = $1 AND user_id = $2
                   ORDER BY created_at DESC, id DESC";
        self.database.query(sql, &[&session.as_str(), &owner.as_str()]).await?.iter().map(link_from).collect()
    }

    /// Other people's links to an agent's sessions that `visitor` has opened.
    pub async fn opened_links(&self, visitor: &UserId, agent: &AgentRef) -> Result<Vec<Link>, Refusal> {
        let sql = "SELECT link.* FROM share_proxy.session_share_access visit
                   JOIN share_proxy.session_share link ON link.id = visit.share_id
                   WHERE visit.user_id = $1 AND link.user_id <> $1 AND link.agent = $2
                   ORDER BY visit.accessed_at DESC LIMIT $3";
        let rows = self.database.query(sql, &[&visitor.as_str(), &agent.as_str(), &MAX_OPENED]).await?;
        rows.iter().map(link_from).collect()
    }

    /// Revokes one of a session's links, or with no token all of them, and says how many there
    /// were. Returns only when no replica admits them any more.
    pub async fn revoke(&self, owner: &UserId, session: &SessionId, token: Option<&Token>) -> Result<usize, Refusal> {
        // Rows are locked in the order in which visits are flushed, so the two cannot deadlock.
        let sql = "DELETE FROM share_proxy.session_share WHERE id IN (
                       SELECT id FROM share_proxy.session_share
                       WHERE session_id = $1 AND user_id = $2 AND ($3 IS NULL OR token = $3)
                       ORDER BY id FOR UPDATE)
                   RETURNING id";
        let rows = self.database.query(sql, &[&session.as_str(), &owner.as_str(), &token.map(Token::reveal)]).await?;
        // Also when nothing was found: another call may have revoked it a moment ago.
        lease::outwait().await;
        Ok(rows.len())
    }
}
