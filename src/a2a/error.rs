//! A refusal in the words of whoever asked, so that their client shows the sentence.

use serde_json::{Value, json};

use crate::model::{Refusal, Version};

#[derive(Clone, Debug)]
pub enum Dialect {
    /// kagent's routes and ours.
    Plain,
    JsonRpc {
        id: Value,
    },
    Rest(Version),
}

impl Dialect {
    pub fn answer_to(&mut self, call: Value) {
        if let Self::JsonRpc { id } = self {
            *id = call;
        }
    }

    pub fn body(&self, refusal: &Refusal) -> Value {
        let Refusal { status, code, sentence, .. } = refusal;
        // SDKs show the message only of errors that they know, so ours take the nearest of A2A's.
        let (rpc_code, reason, class) = match (status.as_u16(), *code) {
            (_, "invalid_json") => (-32700, "INVALID_REQUEST", "JSONParseError"),
            (404, _) => (-32001, "TASK_NOT_FOUND", "TaskNotFoundError"),
            (500.., _) => (-32603, "INTERNAL_ERROR", "InternalError"),
            _ => (-32600, "INVALID_REQUEST", "InvalidRequestError"),
        };
        let details = json!([{
            "@type": "type.googleapis.com/google.rpc.ErrorInfo",
            "reason": reason,
            "domain": "a2a-protocol.org",
            "metadata": {"code": code},
        }]);
        match self {
            Self::Plain => json!({"error": sentence, "code": code}),
            Self::JsonRpc { id } => {
                json!({"jsonrpc": "2.0", "id": id, "error": {"code": rpc_code, "message": sentence, "data": details}})
            }
            Self::Rest(Version::V0_3) => {
                json!({"code": rpc_code, "type": class, "message": sentence, "data": {"code": code}})
            }
            Self::Rest(Version::V1_0) => json!({"error": {
                "code": status.as_u16(),
                "status": rpc_status(status.as_u16()),
                "message": sentence,
                "details": details,
            }}),
        }
    }

    /// The last event of a stream that we end.
    pub fn event(&self, refusal: &Refusal) -> String {
        let name = if matches!(self, Self::JsonRpc { .. }) { "" } else { "event: error\n" };
        format!("{name}data: {}\n\n", self.body(refusal))
    }
}

fn rpc_status(status: u16) -> &'static str {
    match status {
        401 => "UNAUTHENTICATED",
        403 => "PERMISSION_DENIED",
        404 => "NOT_FOUND",
        429 => "RESOURCE_EXHAUSTED",
        502..=504 => "UNAVAILABLE",
        500.. => "INTERNAL",
        _ => "INVALID_ARGUMENT",
    }
}
