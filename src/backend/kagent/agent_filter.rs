//! kagent's answers about agents, as a caller may see them when agent access is enforced.

use async_trait::async_trait;
use serde_json::{Map, Value, json};

use super::agents::agent_in;
use crate::a2a::sse::{EventStream, Piece};
use crate::backend::classified::{Filter, RightsSource};
use crate::http::request::Request;
use crate::model::{AgentRef, Caller, Intent, Operation, Refusal, Role};
use crate::policy::{self, AgentRights};

pub struct AgentFilter;

#[async_trait]
impl Filter for AgentFilter {
    async fn filter(
        &self,
        request: &Request,
        intent: &Intent,
        rights: &dyn RightsSource,
        body: &[u8],
    ) -> Result<Option<String>, Refusal> {
        let view = AgentView { caller: &request.caller, source: rights };
        match intent.operation {
            Operation::Mcp => view.about_mcp(body).await,
            _ => view.about_agents(intent.agent.as_ref(), body).await,
        }
    }
}

struct AgentView<'a> {
    caller: &'a Caller,
    source: &'a dyn RightsSource,
}

impl AgentView<'_> {
    async fn about_agents(&self, agent: Option<&AgentRef>, body: &[u8]) -> Result<Option<String>, Refusal> {
        let mut answer: Map<String, Value> = serde_json::from_slice(body).map_err(Refusal::unreadable_answer)?;
        match (answer.get_mut("data"), agent) {
            (Some(entry), Some(agent)) => *entry = shown(entry.take(), self.source.rights(self.caller, agent).await?),
            (Some(Value::Array(entries)), None) => {
                for entry in std::mem::take(entries) {
                    if let Some(rights) = self.rights_if_visible(agent_in(&entry)).await? {
                        entries.push(shown(entry, rights));
                    }
                }
            }
            (Some(other), None) => *other = Value::Null,
            (None, _) => {}
        }
        Ok(Some(Value::from(answer).to_string()))
    }

    async fn rights_if_visible(&self, agent: Option<AgentRef>) -> Result<Option<AgentRights>, Refusal> {
        let Some(agent) = agent else { return Ok(None) };
        let rights = self.source.rights(self.caller, &agent).await?;
        Ok(policy::has_role(rights, Role::User).is_ok().then_some(rights))
    }

    /// kagent's `/mcp` lists agents in a tool's result and in a resource, as JSON or as events.
    async fn about_mcp(&self, body: &[u8]) -> Result<Option<String>, Refusal> {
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
        let mut message: Value = serde_json::from_slice(message).map_err(Refusal::unreadable_answer)?;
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
                let agents = serde_json::from_str(content["text"].as_str().unwrap_or_default())
                    .map_err(Refusal::unreadable_answer)?;
                content["text"] = json!(self.visible_summaries(agents).await?).to_string().into();
            }
        }
        Ok(message.to_string())
    }

    async fn visible_summaries(&self, agents: Value) -> Result<Vec<Value>, Refusal> {
        let mut visible = Vec::new();
        for agent in agents.as_array().into_iter().flatten() {
            let name = agent["ref"].as_str().and_then(|name| AgentRef::parse(name).ok());
            visible.extend(self.rights_if_visible(name).await?.map(|_| agent.clone()));
        }
        Ok(visible)
    }
}

/// An entry with the caller's rights, and without the configuration unless they may see it.
fn shown(entry: Value, rights: AgentRights) -> Value {
    let mut entry = if policy::has_role(rights, Role::Viewer).is_ok() { entry } else { without_configuration(&entry) };
    if let Some(members) = entry.as_object_mut() {
        members.extend(rights.to_json());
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
