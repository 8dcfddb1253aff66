//! What an agent may do with the links of the user whom it speaks for.

use super::denial::Denial;
use crate::model::{AgentRef, Audience, Caller, Session, is_finished, is_running};

/// Which agents have share tools.
#[derive(Clone, Debug)]
pub enum ToolHolder {
    Any,
    Agent(AgentRef),
}

/// The calling agent, if the operator has given it share tools.
pub fn tool_holder<'a>(caller: &'a Caller, holders: &[ToolHolder]) -> Result<&'a AgentRef, Denial> {
    let holds =
        |agent: &&AgentRef| holders.iter().any(|holder| !matches!(holder, ToolHolder::Agent(named) if named != *agent));
    caller.agent.as_ref().filter(holds).ok_or(Denial::NoShareTools)
}

/// In a visitor's turn the agent acts as the owner. Its call does not say which turn it belongs
/// to, and it could name any of the owner's sessions, so a visitor's turn in any of them counts.
pub fn manages_links(agent: &AgentRef, session: Option<&Session>, visitors_turn: bool) -> Result<(), Denial> {
    if session.is_none_or(|session| session.agent.as_ref() != Some(agent)) {
        Err(Denial::NotYours)
    } else if visitors_turn {
        Err(Denial::VisitorsTurn)
    } else {
        Ok(())
    }
}

pub fn opens_to(caller: &Caller, audience: Audience, agents_may_publish: bool) -> Result<(), Denial> {
    if caller.agent.is_some() && audience == Audience::Public && !agents_may_publish {
        Err(Denial::AgentPublishes)
    } else {
        Ok(())
    }
}

pub enum TurnStatus {
    Running,
    /// For an answer, with which it is the visitor's turn again.
    Waiting,
    Over,
}

/// Of a visitor's turn whose task is in `state`. A `presumed` one runs unless it is known to have finished.
pub fn turn_status(state: Option<&str>, presumed: bool) -> TurnStatus {
    match state {
        Some(state) if is_finished(state) => TurnStatus::Over,
        _ if presumed || state.is_some_and(is_running) => TurnStatus::Running,
        Some(_) => TurnStatus::Waiting,
        None => TurnStatus::Over,
    }
}

/// A second message could finish a task while the agent is still at work on the first.
pub fn takes_answer(state: &str) -> bool {
    !is_running(state) && !is_finished(state)
}
