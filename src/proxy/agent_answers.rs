//! kagent's answers about agents, as a caller may see them when agent access is enforced.

use serde_json::{Map, Value, json};

use super::rewrite::{Rewriter, unreadable};
use crate::a2a::sse::{EventStream, Piece};
use crate::access::agents::Enforcer;
use crate::api::agents::rights;
use crate::backend::agent_in;
use crate::ids::AgentRef;
use crate::model::{Operation, Role};
use crate::policy::{self, Standing};
use crate::refusal::Refusal;
use crate::store::{Actor, AgentChange};

impl Rewriter<'_> {
    fn enforcer(&self) -> Result<&Enforcer, Refusal> {
        self.app.agents.enforcer().ok_or_else(|| Refusal::internal("Agent access is not enforced."))
    }

    /// `None` if the answer stays as it is.
    pub(super) async fn about_agents(&self, body: &[u8]) -> Result<Option<String>, Refusal> {
        let (operation, agent) = (self.ask.operation, self.ask.agent.as_ref());
        if let (Operation::CreateAgent | Operation::DeleteAgent, Some(agent)) = (operation, agent) {
            return self.record_lifecycle(agent).await.map(|()| None);
        }
        let mut answer: Map<String, Value> = serde_json::from_slice(body).map_err(unreadable)?;
        match (answer.get_mut("data"), agent) {
            (Some(entry), Some(agent)) => {
                *entry = shown(entry.take(), self.enforcer()?.standing(self.caller, agent, Role::User).await?)
            }
            (Some(Value::Array(entries)), None) => {
                for entry in std::mem::take(entries) {
                    if let Some(standing) = self.visible_standing(agent_in(&entry)).await? {
                        entries.push(shown(entry, standing));
                    }
                }
            }
            (Some(other), None) => *other = Value::Null,
            (None, _) => {}
        }
        Ok(Some(Value::from(answer).to_string()))
    }

    async fn visible_standing(&self, agent: Option<AgentRef>) -> Result<Option<Standing>, Refusal> {
        let Some(agent) = agent else { return Ok(None) };
        let standing = self.enforcer()?.standing(self.caller, &agent, Role::User).await?;
        Ok(policy::has_role(standing, Role::User).is_ok().then_some(standing))
    }

    /// Whoever creates an agent owns it, and nothing that an earlier one of its name had lives on.
    async fn record_lifecycle(&self, agent: &AgentRef) -> Result<(), Refusal> {
        if self.keeps_grants {
            return Ok(());
        }
        let creator = self
            .caller
            .user
            .as_ref()
            .map(|user| user.as_str())
            .filter(|_| self.ask.operation == Operation::CreateAgent);
        let rules = self.enforcer()?.rules(agent).await?;
        let change = AgentChange { by: Actor::of(self.caller), agent, owner: creator.or(rules.owner.as_deref()) };
        self.app.store.set_owner(&change, creator, true).await
    }

    /// kagent's `/mcp` lists agents in a tool's result and in a resource, as JSON or as events.
    pub(super) async fn about_mcp(&self, body: &[u8]) -> Result<Option<String>, Refusal> {
        if body.trim_ascii_start().starts_with(b"{") {
            return self.mcp_message(body).await.map(Some);
        }
        let (mut messages, mut output) = (vec![Vec::new()], String::new());
        EventStream::new().feed(body, |piece| match (piece, messages.last_mut()) {
            (Piece::Data(data), Some(message)) => message.extend_from_slice(data),
            _ => messages.push(Vec::new()),
        });
        for message in messages.iter().filter(|message| !message.trim_ascii().is_empty()) {
            output += &format!("event: message\ndata: {}\n\n", self.mcp_message(message).await?);
        }
        Ok(Some(output))
    }

    async fn mcp_message(&self, message: &[u8]) -> Result<String, Refusal> {
        let mut message: Value = serde_json::from_slice(message).map_err(unreadable)?;
        if let Some(agents) = message.pointer_mut("/result/structuredContent/agents") {
            let visible = self.visible_summaries(agents.take()).await?;
            let text = |agent: &Value, key: &str| agent[key].as_str().unwrap_or_default().to_owned();
            let lines: Vec<String> = visible
                .iter()
                .map(|agent| format!("{} - {}", text(agent, "ref"), text(agent, "description")))
                .collect();
            *agents = visible.into();
            message["result"]["content"] = json!([{"type": "text", "text": lines.join("\n")}]);
        }
        for content in message.pointer_mut("/result/contents").and_then(Value::as_array_mut).into_iter().flatten() {
            if content["uri"] == "kagent://agents" {
                let agents = serde_json::from_str(content["text"].as_str().unwrap_or_default()).map_err(unreadable)?;
                content["text"] = json!(self.visible_summaries(agents).await?).to_string().into();
            }
        }
        Ok(message.to_string())
    }

    async fn visible_summaries(&self, agents: Value) -> Result<Vec<Value>, Refusal> {
        let mut visible = Vec::new();
        for agent in agents.as_array().into_iter().flatten() {
            let name = agent["ref"].as_str().and_then(|name| AgentRef::parse(name).ok());
            visible.extend(self.visible_standing(name).await?.map(|_| agent.clone()));
        }
        Ok(visible)
    }
}

/// An entry with the caller's rights, and without the configuration unless they may see it.
fn shown(entry: Value, standing: Standing) -> Value {
    let mut entry =
        if policy::has_role(standing, Role::Viewer).is_ok() { entry } else { without_configuration(&entry) };
    if let Some(members) = entry.as_object_mut() {
        members.extend(rights(standing));
    }
    entry
}

/// Only what kagent's UI needs to list an agent and chat with it.
fn without_configuration(entry: &Value) -> Value {
    let only = |object: &Value, keys: &[&str]| {
        Value::from_iter(keys.iter().filter_map(|&key| Some((key, object.get(key)?.clone()))))
    };
    let mut agent = only(&entry["agent"], &["apiVersion", "kind"]);
    agent["metadata"] = only(&entry["agent"]["metadata"], &["name", "namespace", "creationTimestamp"]);
    agent["spec"] = only(&entry["agent"]["spec"], &["type", "description", "platform"]);
    if let Some(declarative) = entry["agent"]["spec"].get("declarative") {
        agent["spec"]["declarative"] = only(declarative, &["runtime"]);
    }
    let mut bare = only(entry, &["id", "deploymentReady", "accepted", "workloadMode"]);
    if let Some(harness) = entry.get("substrateAgentHarness") {
        bare["substrateAgentHarness"] = only(harness, &["backend", "acpPath"]);
    }
    let blanks = [
        ("modelProvider", json!("")),
        ("model", json!("")),
        ("modelConfigRef", json!("")),
        ("tools", json!([])),
        ("memoryRefs", json!([])),
    ];
    for (key, value) in blanks.into_iter().chain([("agent", agent)]) {
        bare[key] = value;
    }
    bare
}
