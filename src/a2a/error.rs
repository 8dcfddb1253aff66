//! A refusal in the words of whoever asked, so that their client shows the sentence.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use http::{HeaderMap, HeaderValue};
use serde_json::{Value, json};

use super::protobuf::wire::{delimited, integer};
use crate::http::grpc::{self, Code, Protocol};
use crate::model::{Refusal, Version};

const ERROR_INFO: &str = "type.googleapis.com/google.rpc.ErrorInfo";
const DOMAIN: &str = "a2a-protocol.org";

#[derive(Clone, Debug)]
pub enum Dialect {
    /// kagent's routes and ours.
    Plain,
    JsonRpc {
        id: Value,
    },
    Rest(Version),
    Grpc(Protocol),
}

impl Dialect {
    pub fn answer_to(&mut self, call: Value) {
        if let Self::JsonRpc { id } = self {
            *id = call;
        }
    }

    pub fn body(&self, refusal: &Refusal) -> Value {
        let Refusal { status, code, sentence, .. } = refusal;
        let (rpc_code, reason, class) = nearest_error(refusal);
        let details = json!([{
            "@type": ERROR_INFO,
            "reason": reason,
            "domain": DOMAIN,
            "metadata": {"code": code},
        }]);
        match self {
            Self::Plain | Self::Grpc(_) => json!({"error": sentence, "code": code}),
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

/// Its code, reason and class. SDKs show the message only of errors that they know, so ours take the nearest of A2A's.
fn nearest_error(refusal: &Refusal) -> (i32, &'static str, &'static str) {
    match (refusal.status.as_u16(), refusal.code) {
        (_, "invalid_json") => (-32700, "INVALID_REQUEST", "JSONParseError"),
        (404, _) => (-32001, "TASK_NOT_FOUND", "TaskNotFoundError"),
        (500.., _) => (-32603, "INTERNAL_ERROR", "InternalError"),
        _ => (-32600, "INVALID_REQUEST", "InvalidRequestError"),
    }
}

/// With the same details as JSON has, in a `google.rpc.Status`.
pub fn grpc_trailers(refusal: &Refusal) -> HeaderMap {
    let (Code(code), sentence) = (Code::of(refusal), &*refusal.sentence);
    let ours = [delimited(1, "code"), delimited(2, refusal.code)].concat();
    let info = [delimited(1, nearest_error(refusal).1), delimited(2, DOMAIN), delimited(3, ours)].concat();
    let detail = [delimited(1, ERROR_INFO), delimited(2, info)].concat();
    let status = [integer(1, code.into()), delimited(2, sentence), delimited(3, detail)].concat();
    let trailers = [
        (grpc::STATUS, Some(u16::from(code).into())),
        (grpc::MESSAGE, grpc::message(sentence)),
        (grpc::DETAILS, HeaderValue::try_from(BASE64_STANDARD_NO_PAD.encode(status)).ok()),
    ];
    trailers.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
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
