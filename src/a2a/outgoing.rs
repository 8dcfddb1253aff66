//! Messages that we send ourselves, in the shape of an endpoint's binding and version.

use serde_json::{Value, json};

use crate::model::{Binding, Endpoint, SessionId, TaskId, Version};

pub enum MessageContent {
    Text(String),
    /// The answer to one of kagent's tool confirmations.
    Decision(String),
}

pub struct Outgoing {
    pub id: String,
    pub content: MessageContent,
    pub session: Option<SessionId>,
    pub task: Option<TaskId>,
    /// For `initiated_by`.
    pub sender: Option<String>,
    /// Whether the call should last until the agent has finished.
    pub waits: bool,
}

impl Outgoing {
    /// The path and body of the call.
    pub fn call(&self, endpoint: &Endpoint, streams: bool) -> (String, Value) {
        let (kind, content) = match &self.content {
            MessageContent::Text(text) => ("text", json!(text)),
            MessageContent::Decision(decision) => ("data", json!({"decision_type": decision})),
        };
        let (mut message, configuration) = match (endpoint.version, endpoint.body_binding()) {
            (Version::V1_0, _) => {
                (json!({"role": "ROLE_USER", "parts": [{kind: content}]}), json!({"returnImmediately": !self.waits}))
            }
            (Version::V0_3, Binding::Rest) => {
                let content = if kind == "data" { json!({"data": content}) } else { content };
                (json!({"role": "ROLE_USER", "content": [{kind: content}]}), json!({"blocking": self.waits}))
            }
            (Version::V0_3, Binding::JsonRpc) => (
                json!({"kind": "message", "role": "user", "parts": [{"kind": kind, kind: content}]}),
                json!({"blocking": self.waits}),
            ),
        };
        let metadata = self.sender.as_ref().map(|sender| json!({"initiated_by": sender}));
        let members = [
            ("messageId", json!(self.id)),
            ("contextId", json!(self.session)),
            ("taskId", json!(self.task)),
            ("metadata", json!(metadata)),
        ];
        for (key, value) in members.into_iter().filter(|(_, value)| !value.is_null()) {
            message[key] = value;
        }
        let (methods, verb, params) = match streams {
            true => (["message/stream", "SendStreamingMessage"], "stream", json!({"message": message})),
            false => {
                (["message/send", "SendMessage"], "send", json!({"message": message, "configuration": configuration}))
            }
        };
        let body = match endpoint.body_binding() {
            Binding::Rest => params,
            Binding::JsonRpc => endpoint.rpc(methods, params),
        };
        match endpoint.binding {
            Binding::Rest => (format!("{}/message:{verb}", endpoint.path), body),
            Binding::JsonRpc => (endpoint.path.clone(), body),
        }
    }
}

impl Endpoint {
    /// A JSON-RPC call of the method that has these names in 0.3 and in 1.0.
    pub fn rpc(&self, [old, new]: [&str; 2], mut params: Value) -> Value {
        if !self.tenant.is_empty() {
            params["tenant"] = json!(self.tenant);
        }
        let method = if self.version == Version::V0_3 { old } else { new };
        json!({"jsonrpc": "2.0", "id": "share-proxy", "method": method, "params": params})
    }
}
