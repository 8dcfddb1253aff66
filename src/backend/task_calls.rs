//! Our own questions about tasks, on any binding.

use bytes::Bytes;
use http::{Response, StatusCode};
use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::client::{BackendClient, Keep};
use super::credentials::Credentials;
use crate::http::target::encode_segment;
use crate::model::{Binding, Endpoint, Refusal, SessionId, TaskId};

/// Some servers give no history unless they are told how much.
const WHOLE_HISTORY: u32 = 1_000_000;

/// What an agent said to a call of ours.
pub enum CallResult {
    Result(Box<RawValue>),
    /// The task is unknown to it.
    NoSuchTask,
    /// It does not take this call, here or from this sender.
    Declined,
}

#[derive(Deserialize)]
pub struct TaskIds {
    pub id: Option<String>,
    #[serde(rename = "contextId", alias = "context_id")]
    context: Option<String>,
}

impl TaskIds {
    pub fn of(task: &RawValue) -> Option<Self> {
        serde_json::from_str(task.get()).ok()
    }

    pub fn session(&self) -> Option<SessionId> {
        SessionId::parse(self.context.as_ref()?).ok()
    }
}

impl BackendClient {
    pub async fn get_task(
        &self,
        endpoint: &Endpoint,
        task: &TaskId,
        session: Option<&SessionId>,
        credentials: &Credentials,
        keep: Keep,
    ) -> Result<CallResult, Refusal> {
        let ask = async |length: Option<u32>| {
            let methods = ["tasks/get", "GetTask"];
            if endpoint.enveloped {
                // Agno finds a task only within its session.
                let call = endpoint.rpc(methods, json!({"id": task, "contextId": session, "historyLength": length}));
                let at = Endpoint {
                    binding: Binding::JsonRpc,
                    path: format!("{}/tasks:get", endpoint.path),
                    ..endpoint.clone()
                };
                return self.call(&at, credentials, call, "", keep).await;
            }
            let query = length.map(|length| format!("?historyLength={length}")).unwrap_or_default();
            let (call, path) = (json!({"id": task, "historyLength": length}), encode_segment(task.as_str()));
            self.call(endpoint, credentials, endpoint.rpc(methods, call), &format!("/tasks/{path}{query}"), keep).await
        };
        if keep == Keep::Ids {
            return ask(None).await;
        }
        match ask(Some(WHOLE_HISTORY)).await? {
            // Others have a limit on it.
            CallResult::Declined => ask(None).await,
            result => Ok(result),
        }
    }

    /// One page of a session's tasks, without their history.
    pub async fn list_tasks(
        &self,
        endpoint: &Endpoint,
        session: &SessionId,
        page: Option<&str>,
        credentials: &Credentials,
    ) -> Result<CallResult, Refusal> {
        let params = json!({"contextId": session, "pageSize": 100, "pageToken": page, "historyLength": 0});
        let page = page.map(|page| format!("&pageToken={}", encode_segment(page))).unwrap_or_default();
        let path = format!("/tasks?contextId={}&pageSize=100{page}&historyLength=0", encode_segment(session.as_str()));
        self.call(endpoint, credentials, endpoint.rpc(["tasks/list", "ListTasks"], params), &path, Keep::All).await
    }

    /// Asks an agent which session a task is in.
    pub async fn probe(
        &self,
        endpoint: &Endpoint,
        task: &TaskId,
        credentials: &Credentials,
    ) -> Result<Option<SessionId>, Refusal> {
        Ok(match self.get_task(endpoint, task, None, credentials, Keep::Ids).await? {
            CallResult::Result(task) => TaskIds::of(&task).and_then(|ids| ids.session()),
            CallResult::NoSuchTask | CallResult::Declined => None,
        })
    }

    pub(super) async fn call(
        &self,
        endpoint: &Endpoint,
        credentials: &Credentials,
        call: Value,
        rest_path: &str,
        keep: Keep,
    ) -> Result<CallResult, Refusal> {
        let version = Some(endpoint.version);
        let request = match endpoint.binding {
            Binding::Rest => self.request(&format!("{}{rest_path}", endpoint.path), credentials, version, None)?,
            Binding::JsonRpc | Binding::Grpc => self.rpc_request(endpoint, &endpoint.path, &call, credentials)?,
        };
        let answer = self.look_up(request, keep).await?;
        call_result(endpoint.binding, &answer).ok_or_else(|| {
            let status = answer.status().as_u16();
            Refusal::backend_error(format!(
                "The agent failed (HTTP {status}) when asked about a task, so access cannot be checked."
            ))
        })
    }
}

/// `None` if the agent failed: it might have answered differently a moment later.
fn call_result(binding: Binding, answer: &Response<Bytes>) -> Option<CallResult> {
    #[derive(Deserialize)]
    struct Envelope {
        result: Option<Box<RawValue>>,
        error: Option<RpcError>,
    }
    #[derive(Deserialize)]
    struct RpcError {
        code: i64,
    }

    let status = answer.status();
    if matches!(status, StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_MANY_REQUESTS) {
        return None;
    }
    match (binding, serde_json::from_slice(answer.body())) {
        (Binding::JsonRpc | Binding::Grpc, Ok(Envelope { result: Some(result), .. })) => {
            Some(CallResult::Result(result))
        }
        (Binding::JsonRpc | Binding::Grpc, Ok(Envelope { error: Some(RpcError { code }), .. })) => match code {
            -32001 => Some(CallResult::NoSuchTask),
            // -31403 is how kagent 1.x says that a task is of another session.
            -31403 | -32004 | -32008 | -32009 | -32600 | -32601 | -32602 => Some(CallResult::Declined),
            _ => None,
        },
        (Binding::Rest, _) if status.is_success() => match serde_json::from_slice(answer.body()) {
            Ok(result) => Some(CallResult::Result(result)),
            // A page whose path merely looks like a task's.
            Err(_) => (!answer.body().trim_ascii_start().starts_with(b"{")).then_some(CallResult::Declined),
        },
        (Binding::Rest, _) if status == StatusCode::NOT_FOUND => Some(CallResult::NoSuchTask),
        _ => (status.is_redirection() || status.is_client_error() || status == StatusCode::NOT_IMPLEMENTED)
            .then_some(CallResult::Declined),
    }
}
