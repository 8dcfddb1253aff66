//! Reads what the tokens that are not in the cache stand for, many in one statement. Misses come in crowds after a
//! start or an outage, and from whoever tries tokens at random.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_postgres::Row;

use super::link_row::{LINK, link_from, subject_from};
use super::postgres::{Database, STATEMENT_DEADLINE, column};
use crate::model::{Refusal, Token, TokenState};

const BATCH: usize = 500;

type Loaded = Result<TokenState, Refusal>;
type TokenQuery = (Token, oneshot::Sender<Loaded>);

pub struct LinkLoader(mpsc::Sender<TokenQuery>);

impl LinkLoader {
    pub fn start(database: Database) -> Self {
        let (sender, mut queries) = mpsc::channel::<TokenQuery>(BATCH);
        tokio::spawn(async move {
            let mut batch = Vec::new();
            while queries.recv_many(&mut batch, BATCH).await > 0 {
                let links = read(&database, &batch).await;
                for (token, answer) in batch.drain(..) {
                    let found = links.as_ref().map_err(Refusal::clone);
                    let found =
                        found.and_then(|links| links.get(token.reveal()).cloned().unwrap_or(Ok(TokenState::Unknown)));
                    let _ = answer.send(found);
                }
            }
        });
        Self(sender)
    }

    /// The answer is from a statement that was sent after this call began.
    pub async fn find(&self, token: &Token) -> Loaded {
        let (answer, found) = oneshot::channel();
        let asked = async {
            self.0.send((token.clone(), answer)).await.ok()?;
            found.await.ok()
        };
        timeout(STATEMENT_DEADLINE, asked).await.ok().flatten().ok_or_else(Refusal::database_unavailable)?
    }
}

/// One malformed row spoils no other.
async fn read(database: &Database, batch: &[TokenQuery]) -> Result<HashMap<String, Loaded>, Refusal> {
    let mut tokens: Vec<&str> = batch.iter().map(|(token, _)| token.reveal()).collect();
    let sql = format!("SELECT {LINK} FROM share_proxy.session_share link WHERE token = ANY ($1)");
    let mut found = HashMap::new();
    for row in database.query(&sql, &[&tokens]).await? {
        found.insert(column(&row, "token")?, link_from(&row).map(|link| TokenState::Live(Arc::new(link))));
    }
    tokens.retain(|token| !found.contains_key(*token));
    if !tokens.is_empty() {
        let sql = "SELECT * FROM unnest($1) AS token JOIN share_proxy.ended_link ON digest = sha256(token::bytea)";
        for row in database.query(sql, &[&tokens]).await? {
            found.insert(column(&row, "token")?, ending_from(&row));
        }
    }
    Ok(found)
}

fn ending_from(row: &Row) -> Loaded {
    Ok(match column(row, "with_session")? {
        true => TokenState::SessionDeleted(subject_from(row)?),
        false => TokenState::Ended { link: subject_from(row)?, expired: column(row, "expired")? },
    })
}
