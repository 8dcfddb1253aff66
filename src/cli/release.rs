//! `share-proxy release`: frees an id that someone has claimed on a plain agent.

use anyhow::{Result, ensure};

use super::commands::ReleaseConfig;
use super::support::{say, with_store};
use crate::store::{A2aSessions, Actor};

pub async fn run(config: &ReleaseConfig) -> Result<()> {
    let released = with_store(&config.database, async |store, _| {
        let sessions = A2aSessions::new(store, config.agent_name.clone());
        Ok(sessions.release(&Actor::default(), &config.session, config.reserve).await?)
    })
    .await?;
    let agent = config.agent_name.as_str();
    ensure!(released > 0 || config.reserve, "nobody has claimed that id on {agent}; check --agent-name");
    say(format!("{released} claims on {agent} released{}", if config.reserve { ", and the id reserved" } else { "" }))
}
