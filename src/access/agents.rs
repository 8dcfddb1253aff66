//! Gathers an agent's rules, from the operator's file and from the database, and asks the policy.

use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use crate::app::App;
use crate::config::{AgentConfig, Declared};
use crate::ids::AgentRef;
use crate::model::{AgentRules, Ask, Caller, Link, Operation, Role};
use crate::policy::{self, Denial, Standing, ToolHolder};
use crate::refusal::Refusal;

const RELOAD_INTERVAL: Duration = Duration::from_millis(500);

/// The operator's file, as it was last valid.
pub struct AgentFile(RwLock<Arc<Declared>>);

impl AgentFile {
    pub fn open(config: &AgentConfig) -> anyhow::Result<Arc<Self>> {
        let declared = config.agent_file.as_deref().map(Declared::read).transpose()?.unwrap_or_default();
        let file = Arc::new(Self(RwLock::new(Arc::new(declared))));
        if let Some(path) = config.agent_file.clone() {
            tokio::spawn(Arc::clone(&file).keep_reloading(path));
        }
        Ok(file)
    }

    pub fn current(&self) -> Arc<Declared> {
        Arc::clone(&self.0.read().unwrap_or_else(PoisonError::into_inner))
    }

    /// Kubernetes swaps a ConfigMap's files in place.
    async fn keep_reloading(self: Arc<Self>, path: std::path::PathBuf) {
        let mut seen = None;
        loop {
            tokio::time::sleep(RELOAD_INTERVAL).await;
            let stamp = std::fs::metadata(&path).ok().map(|file| (file.modified().ok(), file.len()));
            if seen.replace(stamp) == Some(stamp) {
                continue;
            }
            match Declared::read(&path) {
                Ok(declared) if declared == *self.current() => {}
                Ok(declared) => {
                    *self.0.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(declared);
                    tracing::info!("the agent file was reloaded");
                }
                Err(error) => tracing::error!(cause = format!("{error:#}"), "the agent file is kept as it was"),
            }
        }
    }
}

impl App {
    /// A namespace's entry is for the agents that have no entry of their own, and no owner in the database.
    fn declared_rules(&self, agent: &AgentRef, ownerless: bool) -> AgentRules {
        let file = self.agent_file.current();
        file.of_agent(agent).or_else(|| file.of_namespace(agent).filter(|_| ownerless)).cloned().unwrap_or_default()
    }

    /// An owner in the database replaces a declared one. Grants add up.
    pub async fn agent_rules(&self, agent: &AgentRef) -> Result<Arc<AgentRules>, Refusal> {
        let stored = self.store.agent_rules(agent).await?;
        let mut rules = self.declared_rules(agent, stored.owner.is_none());
        if rules == AgentRules::default() {
            return Ok(stored);
        }
        rules.owner = stored.owner.clone().or(rules.owner);
        rules.grants.extend_from_slice(&stored.grants);
        Ok(Arc::new(rules))
    }

    /// While Postgres is away, the caller still has what needs no word of it: but not ownership,
    /// which it may have moved.
    pub async fn standing(&self, caller: &Caller, agent: &AgentRef, needed: Role) -> Result<Standing, Refusal> {
        let admins = &self.config.identity.admin;
        self.agent_rules(agent).await.map(|rules| policy::standing(caller, &rules, admins)).or_else(|refusal| {
            let standing =
                policy::standing(caller, &AgentRules { owner: None, ..self.declared_rules(agent, false) }, admins);
            policy::has_role(standing, needed).map(|()| standing).map_err(|_| refusal)
        })
    }

    /// Passes if access is open, or the caller has the role.
    pub async fn require_role(&self, caller: &Caller, agent: Option<&AgentRef>, needed: Role) -> Result<(), Refusal> {
        match agent.filter(|_| self.config.agents.enforced()) {
            Some(agent) => Ok(policy::has_role(self.standing(caller, agent, needed).await?, needed)?),
            None => Ok(()),
        }
    }

    /// Keeps what [`Self::owner_has_agent`] goes by up to date.
    pub async fn note_login(&self, caller: &Caller) {
        if let (true, Some(user), None) = (self.config.agents.enforced(), &caller.user, &caller.agent) {
            let _ = self.store.note_login(user, &caller.profile).await;
        }
    }

    pub async fn owner_has_agent(&self, link: &Link) -> Result<bool, Refusal> {
        let Some(agent) = &link.agent else { return Ok(true) };
        let owner = Caller {
            user: Some(link.owner.clone()),
            profile: self.store.last_login(&link.owner).await?,
            ..Caller::default()
        };
        Ok(self.standing(&owner, agent, Role::User).await?.role.is_some())
    }

    /// The agent that a request is about, if access to it is enforced.
    pub fn enforced_agent<'a>(&'a self, ask: &'a Ask) -> Option<&'a AgentRef> {
        let about_the_agent =
            ask.endpoint.is_some() || matches!(ask.operation, Operation::GetCard | Operation::CreateSession);
        let only_one = self.backend.kept().filter(|_| about_the_agent).map(|server| server.sessions.agent());
        ask.agent.as_ref().or(only_one).filter(|_| self.config.agents.enforced())
    }

    /// Checks a request in the caller's own name against every agent that it names.
    pub async fn pass_agents(&self, caller: &Caller, ask: &Ask, of_link: Option<&AgentRef>) -> Result<(), Refusal> {
        for other in &ask.other_agents {
            match (self.require_role(caller, Some(other), Role::User).await, ask.operation) {
                (Err(_), Operation::UpdateAgent) if self.is_tool_already(caller, ask, other).await? => {}
                (Err(refusal), Operation::CreateAgent | Operation::UpdateAgent) if refusal.status.is_client_error() => {
                    return Err(Denial::HiddenTool.into());
                }
                (outcome, _) => outcome?,
            }
        }
        match self.enforced_agent(ask) {
            None if ask.operation == Operation::AnyAgent => {
                Ok(policy::administers(caller, &self.config.identity.admin)?)
            }
            Some(_) if ask.operation == Operation::CreateAgent => Ok(()),
            Some(agent) if policy::link_shows_agent(ask.operation, of_link, agent) => Ok(()),
            agent => self.require_role(caller, agent, policy::role_for(ask.operation)).await,
        }
    }

    async fn is_tool_already(&self, caller: &Caller, ask: &Ask, tool: &AgentRef) -> Result<bool, Refusal> {
        let agents = self.backend.agents(policy::person(caller)?).await?;
        Ok(agents.iter().any(|known| Some(&known.name) == ask.agent.as_ref() && known.tools.contains(tool)))
    }

    /// Judges a creation. Says whether the name has an owner and grants that must outlive this
    /// creation or deletion, as it is reserved or another kind of agent has it too.
    pub async fn name_lives_on(
        &self,
        caller: &Caller,
        operation: Operation,
        agent: &AgentRef,
    ) -> Result<bool, Refusal> {
        self.store.reachable().await?;
        let namesakes =
            self.backend.agents(policy::person(caller)?).await?.iter().filter(|known| known.name == *agent).count();
        if operation == Operation::DeleteAgent {
            return Ok(namesakes > 1);
        }
        let config = &self.config;
        let has_tools =
            config.agents.share_tools.iter().any(|holder| matches!(holder, ToolHolder::Agent(named) if named == agent));
        let taken = namesakes > 0 || has_tools || self.agent_file.current().of_agent(agent).is_some();
        let standing = Some(self.standing(caller, agent, Role::Admin).await?).filter(|_| taken);
        policy::may_create(caller, standing, &config.agents.agent_creator, &config.identity.admin)?;
        Ok(taken)
    }

    /// What the caller is to an agent of this name, if there is one.
    pub async fn standing_if_exists(&self, caller: &Caller, agent: &AgentRef) -> Result<Option<Standing>, Refusal> {
        self.store.reachable().await?;
        let agents = self.backend.agents(policy::person(caller)?).await?;
        match agents.iter().any(|known| known.name == *agent) {
            true => self.standing(caller, agent, Role::Admin).await.map(Some),
            false => Ok(None),
        }
    }
}
