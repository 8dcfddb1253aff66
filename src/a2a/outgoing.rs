//! Messages that we send ourselves, in the shape of an endpoint's binding and version.

use serde_json::{Value, json};

use super::shape::Shape;
use crate::model::json::Json;
use crate::model::{Binding, Endpoint, SessionId, TaskId, Version};

#[derive(Clone)]
pub struct Outgoing {
    pub id: String,
    /// In the shape of 1.0.
    pub parts: Vec<Value>,
    pub session: Option<SessionId>,
    pub task: Option<TaskId>,
    /// For `initiated_by`.
    pub sender: Option<String>,
}

/// How the answer to a message is asked for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    Streamed,
    Blocking,
    NotWaitedFor,
}

impl Outgoing {
    pub fn message(&self, shape: Shape) -> Json {
        let message = json!({
            "messageId": self.id,
            "role": "user",
            "parts": self.parts,
            "contextId": self.session,
            "taskId": self.task,
            "metadata": self.sender.as_ref().map(|sender| json!({"initiated_by": sender})),
        });
        shape.message(Json::of(&message).node())
    }

    /// The path and body of the call. `output_modes` are those on the agent's card.
    pub fn call(&self, endpoint: &Endpoint, delivery: Delivery, output_modes: &[String]) -> (String, Value) {
        let mut params = json!({"message": self.message(Shape::of(endpoint))});
        let (methods, verb) = if delivery == Delivery::Streamed {
            (["message/stream", "SendStreamingMessage"], "stream")
        } else {
            let waits = delivery == Delivery::Blocking;
            // Servers that began before 0.3 require the modes in every configuration.
            params["configuration"] = match endpoint.version {
                Version::V0_3 => json!({"blocking": waits, "acceptedOutputModes": output_modes}),
                Version::V1_0 => json!({"returnImmediately": !waits}),
            };
            (["message/send", "SendMessage"], "send")
        };
        let body = match endpoint.body_binding() {
            Binding::Rest => params,
            Binding::JsonRpc | Binding::Grpc => endpoint.rpc(methods, params),
        };
        match endpoint.binding {
            Binding::Rest => (format!("{}/message:{verb}", endpoint.path), body),
            Binding::JsonRpc | Binding::Grpc => (endpoint.path.clone(), body),
        }
    }
}

impl Endpoint {
    /// A JSON-RPC call of the method that has these names in 0.3 and in 1.0. Null parameters are left out.
    pub fn rpc(&self, [old, new]: [&str; 2], mut params: Value) -> Value {
        params["tenant"] = json!(Some(&self.tenant).filter(|tenant| !tenant.is_empty()));
        params.as_object_mut().into_iter().for_each(|params| params.retain(|_, value| !value.is_null()));
        let method = if self.version == Version::V0_3 { old } else { new };
        json!({"jsonrpc": "2.0", "id": "share-proxy", "method": method, "params": params})
    }
}
