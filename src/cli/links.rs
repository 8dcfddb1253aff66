//! `share-proxy links`: what an operator does to other people's links. No token is ever printed.

use std::sync::Arc;

use anyhow::{Result, ensure};
use serde_json::json;

use super::backends;
use super::commands::LinksCommand;
use super::flags::ServeConfig;
use super::support::{say, with_store};
use crate::model::{AgentRef, Link};
use crate::policy;
use crate::store::{LinkFilter, Store};

pub async fn run(command: LinksCommand) -> Result<()> {
    match command {
        LinksCommand::List(picked) => {
            let filter = LinkFilter { owner: picked.user, session: picked.session, ..LinkFilter::default() };
            with_store(&picked.database, async |store, _| each_page(&store, &filter, async |page| show(page)).await)
                .await
        }
        LinksCommand::Revoke(picked) => {
            ensure!(picked.user.is_some() || picked.session.is_some(), "give --user, --session or both");
            let filter = LinkFilter { owner: picked.user, session: picked.session, ..LinkFilter::default() };
            let mut count = 0;
            with_store(&picked.database, async |store, _| {
                each_page(&store, &filter, async |page| {
                    count += store.revoke_as_operator(page).await?;
                    Ok(())
                })
                .await
            })
            .await?;
            say(format!("{count} links revoked"))
        }
        LinksCommand::Purge { yes, config } => {
            with_store(&config.database, async |store, _| purge(&store, &config, yes).await).await
        }
    }
}

async fn each_page(store: &Store, filter: &LinkFilter, mut work: impl AsyncFnMut(&[Link]) -> Result<()>) -> Result<()> {
    let mut after = 0;
    loop {
        let page = store.links_after(filter, after).await?;
        let Some(last) = page.last() else { return Ok(()) };
        after = last.id;
        work(&page).await?;
    }
}

fn show(links: &[Link]) -> Result<()> {
    links.iter().try_for_each(|link| {
        say(json!({
            "id": link.id, "user_id": link.owner, "session_id": link.session,
            "agent": link.agent.as_ref().map(AgentRef::as_str), "created_at": link.created_at,
            "access_count": link.access_count, "last_accessed_at": link.last_accessed_at,
            "settings": link.settings.to_json(),
        }))
    })
}

async fn purge(store: &Arc<Store>, config: &ServeConfig, for_real: bool) -> Result<()> {
    let backend = backends::new(config, backends::client(config)?, Arc::clone(store));
    let filter = backends::own_links(config);
    let mut count = 0;
    each_page(store, &filter, async |page| {
        let mut gone = Vec::new();
        for link in page {
            let session = backend.sessions.get(policy::owner_of(link), &link.session).await?;
            gone.extend(session.is_none_or(|now| !policy::is_same_session(link, &now)).then(|| link.clone()));
        }
        show(&gone)?;
        count += if for_real && !gone.is_empty() { store.revoke_as_operator(&gone).await? } else { gone.len() };
        Ok(())
    })
    .await?;
    say(format!("{count} links {}", if for_real { "revoked" } else { "have lost their session; --yes revokes them" }))
}
