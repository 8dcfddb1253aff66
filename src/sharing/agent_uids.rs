//! Ends an agent's stored owner and grants with the agent, however it was deleted. Another of its name has another uid.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use moka::future::Cache;
use tokio::time::Instant;

use crate::backend::{Agents, KnownAgent};
use crate::model::{AgentRef, AgentRules, Refusal};
use crate::policy;
use crate::runtime::lock::lock;
use crate::store::Store;

const FRESH_FOR: Duration = Duration::from_millis(750);
/// Stands for the uid of an agent that was gone before we saw it.
const GONE: &str = "gone";

/// For each name, sorted. Agents of different kinds may share one.
type Uids = HashMap<AgentRef, Vec<String>>;

pub struct AgentUids {
    store: Arc<Store>,
    backend: Arc<dyn Agents>,
    /// With when it was asked for.
    last: Mutex<Option<(Arc<Uids>, Instant)>>,
    /// Makes one look-up of the many that fall due together.
    asking: Cache<(), Arc<Uids>>,
    /// Those whose rules have just been checked for open requests.
    rechecked: Cache<AgentRef, ()>,
    /// Those that had rules, but did not exist, at the last sweep.
    absent: Mutex<HashSet<AgentRef>>,
}

impl AgentUids {
    pub fn new(store: Arc<Store>, backend: Arc<dyn Agents>) -> Arc<Self> {
        let asking = Cache::builder().time_to_live(FRESH_FOR / 3).build();
        let rechecked = Cache::builder().time_to_live(FRESH_FOR / 3).build();
        Arc::new(Self { store, backend, last: Mutex::default(), asking, rechecked, absent: Mutex::default() })
    }

    fn last(&self) -> MutexGuard<'_, Option<(Arc<Uids>, Instant)>> {
        lock(&self.last)
    }

    /// Takes in a list of all agents.
    pub fn note(&self, agents: &[KnownAgent], asked: Instant) -> Arc<Uids> {
        let mut uids = Uids::new();
        for agent in agents {
            uids.entry(agent.name.clone()).or_default().extend(agent.uid.clone());
        }
        uids.values_mut().for_each(|uids| uids.sort());
        let (uids, mut last) = (Arc::new(uids), self.last());
        if last.as_ref().is_none_or(|(_, at)| *at <= asked) {
            *last = Some((Arc::clone(&uids), asked));
        }
        uids
    }

    pub async fn now(&self) -> Result<Arc<Uids>, Refusal> {
        let asked = Instant::now();
        Ok(self.note(&self.backend.list(policy::lister_of_agents()?).await?, asked))
    }

    async fn recent(&self) -> Result<Arc<Uids>, Refusal> {
        let last = self.last().clone().filter(|(_, at)| at.elapsed() < FRESH_FOR);
        match last {
            Some((uids, _)) => Ok(uids),
            None => self.asking.try_get_with((), self.now()).await.map_err(Arc::unwrap_or_clone),
        }
    }

    /// The stored rules that are for the agent that has this name now.
    pub async fn rules(&self, agent: &AgentRef) -> Result<Arc<AgentRules>, Refusal> {
        let stored = self.store.agent_rules(agent).await?;
        if stored.bound_to.is_empty() {
            return Ok(stored);
        }
        let uids = Box::pin(self.recent()).await?;
        if present(&uids, agent).is_none_or(|present| stored.bound_to.iter().all(|bound| bound == present)) {
            return Ok(stored);
        }
        // A list says nothing of rules that are younger than it.
        let older = self.store.rule_versions(agent).await?;
        if let Some(present) = present(&*Box::pin(self.now()).await?, agent) {
            self.store.bind_agent(agent, &older, present).await?;
        }
        self.store.agent_rules(agent).await
    }

    /// The stored rules, without waiting for the backend. If its list ends them, a later call shows that.
    pub async fn rules_so_far(self: &Arc<Self>, agent: &AgentRef) -> Result<Arc<AgentRules>, Refusal> {
        let stored = self.store.agent_rules(agent).await?;
        if !stored.bound_to.is_empty() && self.rechecked.entry_by_ref(agent).or_default().await.is_fresh() {
            let (all, agent) = (Arc::clone(self), agent.clone());
            tokio::spawn(async move { drop(all.rules(&agent).await) });
        }
        Ok(stored)
    }

    /// So that rules are bound even if nobody uses their agent, or it was deleted before they could be.
    pub async fn sweep(&self) -> Result<(), Refusal> {
        self.store.reachable().await?;
        let mut absent = HashSet::new();
        for agent in self.store.ruled_agents().await? {
            let rules = self.rules(&agent).await?;
            let is_unbound = rules.bound_to.iter().any(Vec::is_empty);
            // A plain agent knows nothing of others that share its database.
            if !is_unbound || self.backend.default_agent().is_some() || self.recent().await?.contains_key(&agent) {
                continue;
            }
            if lock(&self.absent).contains(&agent) {
                self.mark_gone(&agent, &rules).await?;
            }
            absent.insert(agent);
        }
        *lock(&self.absent) = absent;
        Ok(())
    }

    /// Unless a new list has the agent after all. Rules that are bound keep their uids.
    async fn mark_gone(&self, agent: &AgentRef, rules: &AgentRules) -> Result<(), Refusal> {
        let older = self.store.rule_versions(agent).await?;
        if self.now().await?.contains_key(agent) {
            return Ok(());
        }
        self.store.bind_agent(agent, &older, &[rules.bound_to.concat(), vec![GONE.into()]].concat()).await
    }
}

fn present<'a>(uids: &'a Uids, agent: &AgentRef) -> Option<&'a Vec<String>> {
    uids.get(agent).filter(|present| !present.is_empty())
}
