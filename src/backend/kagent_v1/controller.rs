//! How the controller is asked, and in whose name.

use std::sync::Arc;
use std::time::Duration;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use http::StatusCode;
use http::header::AUTHORIZATION;
use moka::future::Cache;
use serde_json::{Value, json};
use tokio::time::timeout;

use super::messages::Rpc;
use crate::a2a::protobuf::encode::encode;
use crate::a2a::protobuf::json::value_of;
use crate::backend::client::BackendClient;
use crate::backend::credentials::Credentials;
use crate::backend::grpc_client::{self, Piece};
use crate::http::client::Deadline;
use crate::http::grpc::Code;
use crate::http::request::Request;
use crate::identity::LENT_CLAIM;
use crate::model::{AgentRef, Binding, Endpoint, Refusal, Session, SessionId, TaskId, Version};
use crate::policy::Principal;
use crate::store::{CACHE_ENTRIES, Store};

/// The most that the controller sends in one message.
const MAX_MESSAGE: usize = 16 << 20;

pub(super) struct KagentV1 {
    pub(super) client: BackendClient,
    pub(super) store: Arc<Store>,
    pub(super) issuer: Option<String>,
    pub(super) tasks: Cache<TaskId, SessionId>,
}

impl KagentV1 {
    pub(super) fn new(client: BackendClient, store: Arc<Store>, issuer: Option<String>) -> Self {
        let tasks = Cache::builder().max_capacity(CACHE_ENTRIES).time_to_live(Duration::from_secs(60)).build();
        Self { client, store, issuer, tasks }
    }
}

/// In `insecure` mode kagent goes by `X-User-Id`. In `trusted-proxy` mode it goes by a bearer's issuer and subject alone,
/// and checks no signature. So the bearer is an unsigned one of ours, which anyone could write.
pub(super) fn credentials(
    client: &BackendClient,
    issuer: Option<&str>,
    user: Principal<'_>,
    visitor: Option<&Request>,
) -> Result<Credentials, Refusal> {
    let mut credentials = client.credentials(user, visitor)?;
    if let Some(issuer) = issuer {
        let parts = [json!({"alg": "none"}), json!({"iss": issuer, "sub": user.user(), LENT_CLAIM: true})];
        let [head, claims] = parts.map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()));
        let bearer = format!("Bearer {head}.{claims}.").try_into();
        credentials.headers.insert(AUTHORIZATION, bearer.map_err(|_| Refusal::internal("No bearer can be made."))?);
    }
    Ok(credentials)
}

/// The answer's fields, or the status that it was turned down with.
pub(super) async fn ask(
    client: &BackendClient,
    rpc: &Rpc,
    fields: &Value,
    credentials: &Credentials,
) -> Result<Result<Value, Code>, Refusal> {
    let request =
        client.grpc_request(&format!("/kagent.api.v1.{}", rpc.name), &encode(rpc.request, fields), credentials)?;
    let Deadline(limit) = Deadline::of(&request);
    let exchange = async {
        let (mut answer, mut body) =
            (grpc_client::call(&client.upstream.grpc, request).await.map_err(|it| it.cause)?, Vec::new());
        loop {
            match answer.next().await? {
                Piece::Messages(chunk) if body.len() <= MAX_MESSAGE => body.extend_from_slice(&chunk),
                Piece::Messages(_) => return Err("its answer is over 16 MiB".to_owned()),
                Piece::End(code) => return Ok((code, body)),
            }
        }
    };
    let outcome = timeout(limit, exchange).await.unwrap_or_else(|_| Err(format!("no answer in {} s", limit.as_secs())));
    match outcome.map_err(Refusal::backend_unreachable)? {
        (Code::OK, body) => value_of(rpc.answer, &body).map(Ok).ok_or_else(|| unusable(rpc, Code::OK)),
        (Code::UNAUTHENTICATED, _) => Err(identity_ignored()),
        (code, _) => Ok(Err(code)),
    }
}

/// The same for a call that must succeed.
pub(super) async fn fetch(
    client: &BackendClient,
    rpc: &Rpc,
    fields: &Value,
    credentials: &Credentials,
) -> Result<Value, Refusal> {
    ask(client, rpc, fields, credentials).await?.map_err(|code| unusable(rpc, code))
}

pub(super) fn unusable(rpc: &Rpc, Code(code): Code) -> Refusal {
    Refusal::backend_error(format!("kagent gave no usable answer to {} (gRPC status {code}).", rpc.name))
}

pub(super) fn busy() -> Refusal {
    Refusal::new(
        StatusCode::CONFLICT,
        "conflict",
        "The agent is still at work in this session. Try again when its turn has ended.",
    )
}

pub(super) fn identity_ignored() -> Refusal {
    let sentence = "kagent does not take share-proxy's word for a user, so no link can work. If it is in trusted-proxy \
                    mode, give --auth trusted-jwt and --kagent-issuer. It must not verify signatures itself.";
    Refusal::new(StatusCode::BAD_GATEWAY, "identity_ignored", sentence)
}

pub(super) fn agent_in(reference: &Value) -> Option<AgentRef> {
    AgentRef::from_parts(reference["namespace"].as_str()?, reference["name"].as_str()?).ok()
}

/// We ask by JSON-RPC, which has no limit on the size of an answer.
pub(super) fn endpoint_of(session: &Session) -> Result<Endpoint, Refusal> {
    let agent =
        session.agent.as_ref().ok_or_else(|| Refusal::backend_error("kagent names no agent for the session."))?;
    Ok(Endpoint {
        binding: Binding::JsonRpc,
        version: Version::V1_0,
        path: format!("/agents/{}", agent.as_str()),
        tenant: String::new(),
        enveloped: false,
    })
}
