//! Messages that we send ourselves, in the shape of an endpoint's binding and version.

use serde_json::{Value, json};

use super::{Binding, Endpoint, Version};

pub struct Outgoing<'a> {
    pub id: &'a str,
    pub text: &'a str,
}

impl Outgoing<'_> {
    /// The path and body of a call that waits for the agent's whole answer.
    pub fn call(&self, endpoint: &Endpoint) -> (String, Value) {
        let (id, text) = (self.id, self.text);
        let mut params = match (endpoint.version, endpoint.binding) {
            (Version::V1_0, _) => json!({"message": {"messageId": id, "role": "ROLE_USER", "parts": [{"text": text}]}}),
            (Version::V0_3, Binding::Rest) => json!({
                "message": {"messageId": id, "role": "ROLE_USER", "content": [{"text": text}]},
                "configuration": {"blocking": true},
            }),
            (Version::V0_3, Binding::JsonRpc) => json!({
                "message": {"kind": "message", "messageId": id, "role": "user", "parts": [{"kind": "text", "text": text}]},
                "configuration": {"blocking": true},
            }),
        };
        if endpoint.binding == Binding::Rest {
            return (format!("{}/message:send", endpoint.path), params);
        }
        if !endpoint.tenant.is_empty() {
            params["tenant"] = json!(endpoint.tenant);
        }
        let method = if endpoint.version == Version::V0_3 { "message/send" } else { "SendMessage" };
        (endpoint.path.clone(), json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params}))
    }
}
