//! kagent's list of agents, which it gives one namespace at a time.

use async_trait::async_trait;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

use super::controller::{KagentV1, agent_in, fetch};
use super::messages::{LIST_AGENTS, LIST_NAMESPACES};
use crate::backend::traits::{Agents, KnownAgent, Sessions};
use crate::model::{AgentRef, Refusal};
use crate::policy::Principal;

const MAX_NAMESPACES: usize = 1000;
const PARALLEL_LOOKUPS: usize = 8;

#[async_trait]
impl Agents for KagentV1 {
    async fn list(&self, user: Principal<'_>) -> Result<Vec<KnownAgent>, Refusal> {
        let credentials = &self.impersonate(user, None)?;
        let listed = fetch(&self.client, &LIST_NAMESPACES, &json!({}), credentials).await?;
        let namespaces =
            Vec::from_iter(listed["namespaces"].as_array().into_iter().flatten().take(MAX_NAMESPACES).cloned());
        let in_namespace = |namespace: Value| async move {
            let known = |agent: &Value| {
                let description = agent["resource"]["value"]["spec"]["description"].as_str().map(str::to_owned);
                Some(KnownAgent { name: agent_in(&agent["ref"])?, uid: None, description, tools: Vec::new() })
            };
            let listed = fetch(&self.client, &LIST_AGENTS, &namespace, credentials).await?;
            Ok(Vec::from_iter(listed["agents"].as_array().into_iter().flatten().filter_map(known)))
        };
        stream::iter(namespaces).map(in_namespace).buffered(PARALLEL_LOOKUPS).try_concat().await
    }

    fn default_agent(&self) -> Option<&AgentRef> {
        None
    }
}
