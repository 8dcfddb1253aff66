//! Links, found and listed.

use std::collections::HashMap;

use super::cache::Lookup;
use super::link_row::{LINK, UNEXPIRED, link_from, snapshot_from};
use super::postgres::{Param, column};
use super::state::Store;
use crate::conversation::Snapshot;
use crate::model::{AgentRef, Link, Refusal, SessionId, Token, TokenState, UserId};
use crate::runtime::metrics::METRICS;

/// The most opened links that a sidebar is built from, latest visits first.
const MAX_OPENED: i64 = 500;

/// A page of rows, newest first.
#[derive(Clone, Copy)]
pub struct Paging {
    /// Only rows with a lower id.
    pub before: i64,
    pub limit: i64,
}

impl Store {
    pub(super) async fn select_links(&self, rest: &str, params: &[&dyn Param]) -> Result<Vec<Link>, Refusal> {
        let sql = format!("SELECT {LINK} FROM share_proxy.session_share link {rest}");
        self.database.query(&sql, params).await?.iter().map(link_from).collect()
    }

    /// What a token stands for now. An unknown one is not cached, so a new link works on every
    /// replica at once.
    pub async fn token_state(&self, token: &Token) -> Result<TokenState, Refusal> {
        let found = self.links.get(token).await?;
        METRICS.links.count(matches!(found, Lookup::Hit(_)));
        let generation = match found {
            Lookup::Hit(token_state) => return Ok(token_state),
            Lookup::Miss(generation) => generation,
        };
        // Boxed, so that a hit does not carry its state.
        let token_state = Box::pin(self.link_loader.find(token)).await?;
        // The link's own copy of the token, so that it is in memory once.
        let key = if let TokenState::Live(link) = &token_state { &link.token } else { token };
        if !matches!(token_state, TokenState::Unknown) {
            self.links.put(key.clone(), token.reveal(), generation, token_state.clone());
        }
        Ok(token_state)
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

    pub async fn snapshot(&self, token: &Token) -> Result<Snapshot, Refusal> {
        let sql = "SELECT transcript FROM share_proxy.link_snapshot JOIN share_proxy.session_share ON id = share_id WHERE token = $1";
        let rows = self.database.query(sql, &[&token.reveal()]).await?;
        snapshot_from(rows.first().ok_or_else(|| Refusal::internal("The link has no snapshot."))?)
    }

    pub async fn links_by(&self, owner: &UserId, page: Paging) -> Result<Vec<Link>, Refusal> {
        let rest = format!("WHERE user_id = $1 AND id < $2 AND {UNEXPIRED} ORDER BY id DESC LIMIT $3");
        self.select_links(&rest, &[&owner.as_str(), &page.before, &page.limit]).await
    }

    /// Other people's links that `visitor` has opened.
    pub async fn links_opened_by(&self, visitor: &UserId, page: Paging) -> Result<Vec<Link>, Refusal> {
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
