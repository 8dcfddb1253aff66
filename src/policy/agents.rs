//! Who may do what with an agent, when agent access is enforced.

use super::Denial;
use super::people::{is_admin, is_among, is_named};
use crate::ids::AgentRef;
use crate::model::{AgentRules, Caller, Operation, Role};

/// What a caller is to an agent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Standing {
    pub role: Option<Role>,
    pub is_owner: bool,
    /// Whether a grant names them.
    pub is_shared: bool,
}

pub fn standing(caller: &Caller, rules: &AgentRules, admins: &[String]) -> Standing {
    let is_owner = rules.owner.as_ref().is_some_and(|owner| is_named(caller, owner));
    let theirs = rules.grants.iter().filter(|grant| is_among(caller, std::slice::from_ref(&grant.grantee)));
    let granted = theirs.map(|grant| grant.role).max();
    let role = if caller.agent.is_some() {
        // Agents call back and call each other. One that runs a visitor's turn must get no more.
        Some(Role::User)
    } else if is_admin(caller, admins) || is_owner {
        Some(Role::Admin)
    } else {
        granted.or(rules.is_default.then_some(Role::User))
    };
    Standing { role, is_owner, is_shared: granted.is_some() && !is_owner }
}

/// The role that an operation needs on the agent that it names.
pub fn role_for(operation: Operation) -> Role {
    match operation {
        Operation::UpdateAgent | Operation::OperateAgent => Role::Operator,
        Operation::DeleteAgent => Role::Admin,
        _ => Role::User,
    }
}

/// Without any role the agent is hidden.
pub fn has_role(standing: Standing, needed: Role) -> Result<(), Denial> {
    match standing.role {
        None => Err(Denial::NoSuchAgent),
        Some(role) if role < needed => Err(Denial::RoleTooLow(needed)),
        Some(_) => Ok(()),
    }
}

/// A link shows its visitor just enough of its agent for a client to find it.
pub fn link_shows_agent(operation: Operation, of_link: Option<&AgentRef>, agent: &AgentRef) -> bool {
    of_link == Some(agent) && matches!(operation, Operation::GetCard | Operation::GetAgent)
}

pub fn may_share(standing: Standing) -> Result<(), Denial> {
    has_role(standing, Role::Admin).map_err(|_| Denial::RoleTooLow(Role::Admin))
}

/// `existing` is what the caller is to a name that is taken or spoken for. kagent's kinds of agent
/// share one name, so a new one of another kind would take the old one over.
pub fn may_create(
    caller: &Caller,
    existing: Option<Standing>,
    creators: &[String],
    admins: &[String],
) -> Result<(), Denial> {
    super::person(caller)?;
    if !creators.is_empty() && !is_among(caller, creators) && !is_admin(caller, admins) {
        return Err(Denial::NoCreator);
    }
    existing.map_or(Ok(()), |standing| may_share(standing).map_err(|_| Denial::NameTaken))
}

pub fn administers(caller: &Caller, admins: &[String]) -> Result<(), Denial> {
    super::person(caller)?;
    if is_admin(caller, admins) { Ok(()) } else { Err(Denial::AdminOnly) }
}
