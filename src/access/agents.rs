//! Agent access: gathers an agent's rules, from the operator's file and from the database, and asks the policy.

use std::sync::Arc;

use http::Method;

use crate::backend::{Backend, KnownAgent, Route};
use crate::config::{AgentAccessMode, AgentFile, Declared, ServeConfig};
use crate::ids::{AgentRef, UserId};
use crate::model::{AgentRules, Ask, Caller, Link, Operation, Role};
use crate::policy::{self, Standing, ToolHolder};
use crate::refusal::Refusal;
use crate::store::Store;

/// The one place that knows whether agent access is enforced. While it is open, every check here passes.
pub struct AgentAccess(Option<Enforcer>);

/// What agent access means for a request that it has let through.
#[derive(Clone, Copy, Default)]
pub struct AgentVerdict {
    /// The name of an agent that is being created or deleted keeps its owner and grants.
    pub keeps_grants: bool,
    /// The caller needs their role for as long as the request lasts.
    pub rechecked: bool,
}

impl AgentAccess {
    pub fn new(config: &ServeConfig, store: &Arc<Store>, backend: &Arc<dyn Backend>) -> anyhow::Result<Self> {
        Ok(Self(match config.agents.agent_access {
            AgentAccessMode::Open => None,
            AgentAccessMode::Enforce => Some(Enforcer {
                store: Arc::clone(store),
                backend: Arc::clone(backend),
                file: AgentFile::open(&config.agents)?,
                admins: config.identity.admin.clone(),
                creators: config.agents.agent_creator.clone(),
                tool_holders: config.agents.share_tools.clone(),
            }),
        }))
    }

    /// For the routes and answers that exist only under enforcement.
    pub fn enforcer(&self) -> Option<&Enforcer> {
        self.0.as_ref()
    }

    /// The route, if it is one that matters only for the agents that it names.
    pub fn route(&self, method: &Method, segments: &[&str]) -> Result<Option<Route>, Refusal> {
        self.0.as_ref().map_or(Ok(None), |enforcer| enforcer.backend.agent_route(method, segments))
    }

    /// Stores the caller's email and groups, by which their links and open streams are judged from now on.
    pub async fn note_login(&self, caller: &Caller) -> Result<(), Refusal> {
        match (&self.0, &caller.user, &caller.agent) {
            (Some(enforcer), Some(user), None) => Box::pin(enforcer.store.note_login(user, &caller.profile)).await,
            _ => Ok(()),
        }
    }

    pub async fn owner_has_agent(&self, link: &Link) -> Result<bool, Refusal> {
        let (Some(enforcer), Some(agent)) = (&self.0, &link.agent) else { return Ok(true) };
        let standing = async { enforcer.standing(&enforcer.last_login(&link.owner).await?, agent, Role::User).await };
        Ok(policy::has_role(Box::pin(standing).await?, Role::User).is_ok())
    }

    pub async fn require_role(&self, caller: &Caller, agent: Option<&AgentRef>, needed: Role) -> Result<(), Refusal> {
        let (Some(enforcer), Some(agent)) = (&self.0, agent) else { return Ok(()) };
        enforcer.require_role(caller, agent, needed).await
    }

    /// Checks a request in the caller's own name against every agent that it names.
    pub async fn authorize(
        &self,
        caller: &Caller,
        ask: &Ask,
        of_link: Option<&AgentRef>,
    ) -> Result<AgentVerdict, Refusal> {
        let Some(enforcer) = &self.0 else { return Ok(AgentVerdict::default()) };
        Box::pin(enforcer.authorize(caller, ask, of_link)).await
    }

    /// The same for a request that is still open, by the groups in the caller's latest request.
    pub async fn recheck(&self, caller: &Caller, ask: &Ask) -> Result<(), Refusal> {
        let Some(enforcer) = &self.0 else { return Ok(()) };
        let latest = match (&caller.user, &caller.agent) {
            (Some(user), None) => enforcer.last_login(user).await.ok(),
            _ => None,
        };
        enforcer.check_roles(latest.as_ref().unwrap_or(caller), ask, None).await
    }
}

pub struct Enforcer {
    store: Arc<Store>,
    backend: Arc<dyn Backend>,
    file: Arc<AgentFile>,
    admins: Vec<String>,
    creators: Vec<String>,
    tool_holders: Vec<ToolHolder>,
}

impl Enforcer {
    pub fn declared(&self) -> Arc<Declared> {
        self.file.current()
    }

    pub async fn rules(&self, agent: &AgentRef) -> Result<Arc<AgentRules>, Refusal> {
        let (stored, file) = (self.store.agent_rules(agent).await?, self.declared());
        Ok(policy::merged_rules(file.of_agent(agent), file.of_namespace(agent), stored))
    }

    /// While Postgres is away, this fails unless the caller has the `needed` role without it.
    pub async fn standing(&self, caller: &Caller, agent: &AgentRef, needed: Role) -> Result<Standing, Refusal> {
        self.rules(agent).await.map(|rules| policy::standing(caller, &rules, &self.admins)).or_else(|refusal| {
            let rules = policy::rules_in_outage(self.declared().of_agent(agent));
            let standing = policy::standing(caller, &rules, &self.admins);
            policy::has_role(standing, needed).map(|()| standing).map_err(|_| refusal)
        })
    }

    /// What the caller is to an agent of this name, if there is one.
    pub async fn standing_if_exists(&self, caller: &Caller, agent: &AgentRef) -> Result<Option<Standing>, Refusal> {
        match self.namesakes(caller, agent).await?.is_empty() {
            true => Ok(None),
            false => self.standing(caller, agent, Role::Admin).await.map(Some),
        }
    }

    async fn last_login(&self, user: &UserId) -> Result<Caller, Refusal> {
        Ok(Caller { user: Some(user.clone()), profile: self.store.last_login(user).await?, ..Caller::default() })
    }

    async fn require_role(&self, caller: &Caller, agent: &AgentRef, needed: Role) -> Result<(), Refusal> {
        Ok(policy::has_role(self.standing(caller, agent, needed).await?, needed)?)
    }

    /// The agent that a request is about.
    fn agent_of<'a>(&'a self, ask: &'a Ask) -> Option<&'a AgentRef> {
        let about_the_agent =
            ask.endpoint.is_some() || matches!(ask.operation, Operation::GetCard | Operation::CreateSession);
        let only_one = self.backend.kept().filter(|_| about_the_agent).map(|server| server.sessions.agent());
        ask.agent.as_ref().or(only_one)
    }

    async fn authorize(&self, caller: &Caller, ask: &Ask, of_link: Option<&AgentRef>) -> Result<AgentVerdict, Refusal> {
        self.check_roles(caller, ask, of_link).await?;
        let agent = self.agent_of(ask);
        let keeps_grants = match (ask.operation, agent) {
            (Operation::CreateAgent, Some(agent)) => {
                let taken = self.is_taken(caller, agent).await?;
                let existing = if taken { Some(self.standing(caller, agent, Role::Admin).await?) } else { None };
                policy::may_create(caller, existing, &self.creators, &self.admins)?;
                taken
            }
            (Operation::DeleteAgent, Some(agent)) => self.namesakes(caller, agent).await?.len() > 1,
            _ => false,
        };
        Ok(AgentVerdict { keeps_grants, rechecked: policy::needs_role_throughout(ask, agent) })
    }

    async fn check_roles(&self, caller: &Caller, ask: &Ask, of_link: Option<&AgentRef>) -> Result<(), Refusal> {
        policy::reaches_unnamed(caller, ask.operation, &self.admins)?;
        let agent = self.agent_of(ask);
        let mut present = Vec::new();
        if let (Some(agent), Operation::UpdateAgent, false) = (agent, ask.operation, ask.other_agents.is_empty()) {
            present = self.namesakes(caller, agent).await?;
        }
        for other in &ask.other_agents {
            let is_tool_already = present.iter().any(|known| known.tools.contains(other));
            policy::uses_other(ask.operation, self.standing(caller, other, Role::User).await?, is_tool_already)?;
        }
        match agent.and_then(|agent| Some((agent, policy::role_for(ask.operation, agent, of_link)?))) {
            Some((agent, needed)) => self.require_role(caller, agent, needed).await,
            None => Ok(()),
        }
    }

    /// Whether an agent of any kind has this name, or the operator has reserved it.
    async fn is_taken(&self, caller: &Caller, agent: &AgentRef) -> Result<bool, Refusal> {
        Ok(!self.namesakes(caller, agent).await?.is_empty()
            || policy::is_reserved(agent, self.declared().of_agent(agent), &self.tool_holders))
    }

    /// The backend's agents of this name, which are of different kinds.
    async fn namesakes(&self, caller: &Caller, agent: &AgentRef) -> Result<Vec<KnownAgent>, Refusal> {
        self.store.reachable().await?;
        let agents = self.backend.agents(policy::person(caller)?).await?;
        Ok(agents.into_iter().filter(|known| known.name == *agent).collect())
    }
}
