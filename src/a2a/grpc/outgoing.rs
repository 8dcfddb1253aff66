//! A call of our own, turned from JSON-RPC into gRPC.

use serde_json::Value;

use super::methods::Method;
use crate::a2a::protobuf::encode::encode;
use crate::model::Version;

/// Its message must be in the shape of that version's protobuf already.
pub fn from_json_rpc(version: Version, call: &Value) -> Option<(&'static Method, Vec<u8>)> {
    let name = match call["method"].as_str()? {
        "message/send" => "SendMessage",
        "message/stream" => "SendStreamingMessage",
        "tasks/get" => "GetTask",
        "tasks/cancel" => "CancelTask",
        name => name,
    };
    let (method, mut params) = (Method::named(version, name)?, call["params"].as_object()?.clone());
    if let Some(task) = params.get("id").and_then(Value::as_str) {
        params.insert("name".into(), format!("tasks/{task}").into());
    }
    Some((method, encode(method.request, &params.into())))
}
