//! Gathers an agent's rules, from the operator's file and from the database, and asks the policy.

use std::sync::Arc;

use crate::app::App;
use crate::backend::KnownAgent;
use crate::ids::AgentRef;
use crate::model::{AgentRules, Ask, Caller, Link, Operation, Role};
use crate::policy::{self, Standing};
use crate::refusal::Refusal;

impl App {
    pub async fn agent_rules(&self, agent: &AgentRef) -> Result<Arc<AgentRules>, Refusal> {
        let (stored, file) = (self.store.agent_rules(agent).await?, self.agent_file.current());
        Ok(policy::merged_rules(file.of_agent(agent), file.of_namespace(agent), stored))
    }

    /// While Postgres is away, this fails unless the caller has the `needed` role without it.
    pub async fn standing(&self, caller: &Caller, agent: &AgentRef, needed: Role) -> Result<Standing, Refusal> {
        let admins = &self.config.identity.admin;
        self.agent_rules(agent).await.map(|rules| policy::standing(caller, &rules, admins)).or_else(|refusal| {
            let standing =
                policy::standing(caller, &policy::rules_in_outage(self.agent_file.current().of_agent(agent)), admins);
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
        Ok(policy::has_role(self.standing(&owner, agent, Role::User).await?, Role::User).is_ok())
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
        policy::reaches_unnamed(caller, ask.operation, &self.config.identity.admin)?;
        let agent = self.enforced_agent(ask);
        let mut present = Vec::new();
        if let (Some(agent), Operation::UpdateAgent, false) = (agent, ask.operation, ask.other_agents.is_empty()) {
            present = self.namesakes(caller, agent).await?;
        }
        for other in &ask.other_agents {
            let is_tool_already = present.iter().any(|known| known.tools.contains(other));
            policy::uses_other(ask.operation, self.standing(caller, other, Role::User).await?, is_tool_already)?;
        }
        match agent.and_then(|agent| policy::role_for(ask.operation, agent, of_link)) {
            Some(needed) => self.require_role(caller, agent, needed).await,
            None => Ok(()),
        }
    }

    /// The backend's agents of this name, which are of different kinds.
    async fn namesakes(&self, caller: &Caller, agent: &AgentRef) -> Result<Vec<KnownAgent>, Refusal> {
        self.store.reachable().await?;
        let agents = self.backend.agents(policy::person(caller)?).await?;
        Ok(agents.into_iter().filter(|known| known.name == *agent).collect())
    }

    /// Judges a creation. Says whether the name has an owner and grants that must outlive this
    /// creation or deletion, as it is reserved or another kind of agent has it too.
    pub async fn name_lives_on(
        &self,
        caller: &Caller,
        operation: Operation,
        agent: &AgentRef,
    ) -> Result<bool, Refusal> {
        let namesakes = self.namesakes(caller, agent).await?.len();
        if operation == Operation::DeleteAgent {
            return Ok(namesakes > 1);
        }
        let config = &self.config;
        let taken = namesakes > 0
            || policy::is_reserved(agent, self.agent_file.current().of_agent(agent), &config.agents.share_tools);
        let standing = Some(self.standing(caller, agent, Role::Admin).await?).filter(|_| taken);
        policy::may_create(caller, standing, &config.agents.agent_creator, &config.identity.admin)?;
        Ok(taken)
    }

    /// What the caller is to an agent of this name, if there is one.
    pub async fn standing_if_exists(&self, caller: &Caller, agent: &AgentRef) -> Result<Option<Standing>, Refusal> {
        match self.namesakes(caller, agent).await?.is_empty() {
            true => Ok(None),
            false => self.standing(caller, agent, Role::Admin).await.map(Some),
        }
    }
}
