//! Links, found and listed.

use std::collections::HashMap;

use tokio_postgres::Row;

use super::Store;
use super::database::{Param, agent_column, column};
use super::lease::Generation;
use crate::ids::{AgentRef, SessionId, Token, UserId};
use crate::metrics::METRICS;
use crate::model::{Holding, Link, Subject};
use crate::refusal::Refusal;
use crate::transcript::Snapshot;

/// The most opened links that a sidebar is built from, latest visits first.
const MAX_OPENED: i64 = 500;

/// What [`link_from`] reads, of a row called `link`.
pub(super) const LINK: &str = "link.*, to_jsonb(link) AS settings";
pub(super) const UNEXPIRED: &str = "(link.expires_at IS NULL OR link.expires_at > now())";

/// A page of rows, newest first.
#[derive(Clone, Copy)]
pub struct Page {
    /// Only rows with a lower id.
    pub before: i64,
    pub limit: i64,
}

fn subject_from(row: &Row) -> Result<Subject, Refusal> {
    Ok(Subject {
        link: column(row, "id")?,
        session: SessionId::parse(column(row, "session_id")?)?,
        owner: UserId::parse(column(row, "user_id")?)?,
        agent: agent_column(row)?,
    })
}

pub(super) fn link_from(row: &Row) -> Result<Link, Refusal> {
    let malformed = || Refusal::internal("The share database holds a malformed link.");
    let Subject { session, owner, agent, .. } = subject_from(row)?;
    Ok(Link {
        id: column(row, "id")?,
        token: Token::parse(column::<&str>(row, "token")?.as_bytes()).ok_or_else(malformed)?,
        session,
        owner,
        agent,
        session_created_at: column(row, "session_created_at")?,
        settings: serde_json::from_value(column(row, "settings")?).map_err(|_| malformed())?,
        revision: column(row, "revision")?,
        created_at: column(row, "created_at")?,
        access_count: column(row, "access_count")?,
        last_accessed_at: column(row, "last_accessed_at")?,
    })
}

impl Store {
    pub(super) async fn select_links(&self, rest: &str, params: &[&dyn Param]) -> Result<Vec<Link>, Refusal> {
        let sql = format!("SELECT {LINK} FROM share_proxy.session_share link {rest}");
        self.database.query(&sql, params).await?.iter().map(link_from).collect()
    }

    /// What a token stands for now. An unknown one is not cached, so a new link works on every
    /// replica at once.
    pub async fn holding(&self, token: &Token) -> Result<Holding, Refusal> {
        let generation = self.lease.confirm().await?;
        let cached = self.links.get(token).await.filter(|(read_in, _)| *read_in == generation);
        METRICS.looked_up("links", cached.is_some());
        if let Some((_, holding)) = cached {
            return Ok(holding);
        }
        // Boxed, so that a hit does not carry its state.
        Box::pin(self.read_holding(token, generation)).await
    }

    async fn read_holding(&self, token: &Token, generation: Generation) -> Result<Holding, Refusal> {
        let holding = match self.finder.find(token).await? {
            Some(link) => Holding::Link(link),
            None => {
                let sql = "SELECT * FROM share_proxy.ended_link WHERE digest = sha256($1::bytea)";
                let rows = self.database.query(sql, &[&token.reveal()]).await?;
                let Some(row) = rows.first() else { return Ok(Holding::Nothing) };
                Holding::Ended { link: subject_from(row)?, expired: column(row, "expired")? }
            }
        };
        self.links.insert(token.clone(), (generation, holding.clone())).await;
        Ok(holding)
    }

    /// A session's links, or the one with this token. Newest first.
    pub async fn links_of(
        &self,
        owner: &UserId,
        session: &SessionId,
        token: Option<&Token>,
    ) -> Result<Vec<Link>, Refusal> {
        let rest = format!(
            "WHERE session_id = $1 AND user_id = $2 AND ($3 IS NULL OR token = $3) AND {UNEXPIRED}
             ORDER BY created_at DESC, id DESC"
        );
        self.select_links(&rest, &[&session.as_str(), &owner.as_str(), &token.map(Token::reveal)]).await
    }

    /// How many links each of an owner's sessions has.
    pub async fn count_links(&self, owner: &UserId) -> Result<HashMap<String, i64>, Refusal> {
        let sql = format!(
            "SELECT session_id, count(*) FROM share_proxy.session_share link WHERE user_id = $1 AND {UNEXPIRED} GROUP BY 1"
        );
        let rows = self.database.query(&sql, &[&owner.as_str()]).await?;
        rows.iter().map(|row| Ok((column(row, "session_id")?, column(row, "count")?))).collect()
    }

    pub async fn snapshot(&self, link: i64) -> Result<Snapshot, Refusal> {
        let rows = self
            .database
            .query("SELECT transcript FROM share_proxy.link_snapshot WHERE share_id = $1", &[&link])
            .await?;
        let snapshot = rows.first().and_then(|row| serde_json::from_str(column(row, "transcript").ok()?).ok());
        snapshot.ok_or_else(|| Refusal::internal("The link's snapshot cannot be read."))
    }

    pub async fn links_by(&self, owner: &UserId, page: Page) -> Result<Vec<Link>, Refusal> {
        let rest = format!("WHERE user_id = $1 AND id < $2 AND {UNEXPIRED} ORDER BY id DESC LIMIT $3");
        self.select_links(&rest, &[&owner.as_str(), &page.before, &page.limit]).await
    }

    /// Other people's links that `visitor` has opened.
    pub async fn links_opened_by(&self, visitor: &UserId, page: Page) -> Result<Vec<Link>, Refusal> {
        let rest = format!(
            "JOIN share_proxy.session_share_access visit ON visit.share_id = link.id
             WHERE visit.user_id = $1 AND visit.share_id < $2 AND {UNEXPIRED} ORDER BY visit.share_id DESC LIMIT $3"
        );
        self.select_links(&rest, &[&visitor.as_str(), &page.before, &page.limit]).await
    }

    /// The same for one agent's sessions.
    pub async fn opened_links(&self, visitor: &UserId, agent: &AgentRef) -> Result<Vec<Link>, Refusal> {
        let rest = format!(
            "JOIN share_proxy.session_share_access visit ON visit.share_id = link.id
             WHERE visit.user_id = $1 AND link.agent = $2 AND {UNEXPIRED} ORDER BY visit.accessed_at DESC LIMIT $3"
        );
        self.select_links(&rest, &[&visitor.as_str(), &agent.as_str(), &MAX_OPENED]).await
    }
}
