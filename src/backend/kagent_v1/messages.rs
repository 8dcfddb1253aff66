//! The messages of `kagent.api.v1`, with only the fields that we use.

use crate::a2a::protobuf::schema::Kind::{Int, Message, String};
use crate::a2a::protobuf::schema::{ANYTHING, STRUCT, Schema, TIMESTAMP, many, object, one};

pub struct Rpc {
    /// Its service and method.
    pub name: &'static str,
    pub request: &'static Schema,
    pub answer: &'static Schema,
}

static REFERENCE: Schema = object(&[one(1, "namespace", String), one(2, "name", String)]);
static AGENT_OF_SESSION: Schema = object(&[one(1, "ref", Message(&REFERENCE))]);
static SESSION: Schema = object(&[
    one(1, "id", String),
    one(7, "state", Int),
    one(10, "createdAt", Message(&TIMESTAMP)),
    one(11, "updatedAt", Message(&TIMESTAMP)),
    one(13, "name", String),
    one(15, "agent", Message(&AGENT_OF_SESSION)),
]);
/// The states of a session that is being deleted, or has been.
pub const DELETED: [i64; 2] = [5, 6];

static SESSION_ID: Schema = object(&[one(1, "sessionId", String)]);
static ONE_SESSION: Schema = object(&[one(1, "session", Message(&SESSION))]);
pub static GET_SESSION: Rpc = Rpc { name: "SessionService/GetSession", request: &SESSION_ID, answer: &ONE_SESSION };
pub static DELETE_SESSION: Rpc = Rpc { name: "SessionService/DeleteSession", request: &SESSION_ID, answer: &ANYTHING };

static NEW_SESSION: Schema =
    object(&[one(3, "requestId", String), one(4, "name", String), one(5, "agent", Message(&REFERENCE))]);
pub static CREATE_SESSION: Rpc =
    Rpc { name: "SessionService/CreateSession", request: &NEW_SESSION, answer: &ONE_SESSION };

static PAGE: Schema = object(&[one(1, "limit", Int), one(2, "pageToken", String)]);
static NEXT_PAGE: Schema = object(&[one(1, "nextPageToken", String)]);
static SESSION_FILTER: Schema = object(&[one(3, "page", Message(&PAGE))]);
static SESSIONS: Schema = object(&[many(1, "sessions", Message(&SESSION)), one(2, "page", Message(&NEXT_PAGE))]);
pub static LIST_SESSIONS: Rpc =
    Rpc { name: "SessionService/ListSessions", request: &SESSION_FILTER, answer: &SESSIONS };

static RESOURCE: Schema = object(&[one(3, "value", Message(&STRUCT))]);
static AGENT: Schema = object(&[one(1, "ref", Message(&REFERENCE)), one(2, "resource", Message(&RESOURCE))]);
static AGENTS: Schema = object(&[many(1, "agents", Message(&AGENT))]);
static NAMESPACE: Schema = object(&[one(1, "namespace", String)]);
pub static LIST_AGENTS: Rpc = Rpc { name: "AgentService/ListAgents", request: &NAMESPACE, answer: &AGENTS };

static NAMESPACES: Schema = object(&[many(1, "namespaces", Message(&NAMESPACE))]);
pub static LIST_NAMESPACES: Rpc = Rpc { name: "SystemService/ListNamespaces", request: &ANYTHING, answer: &NAMESPACES };

static VERSION: Schema = object(&[one(1, "version", String)]);
pub static GET_VERSION: Rpc = Rpc { name: "SystemService/GetVersion", request: &ANYTHING, answer: &VERSION };

static USER: Schema = object(&[one(1, "claims", Message(&STRUCT))]);
pub static GET_USER: Rpc = Rpc { name: "SystemService/GetCurrentUser", request: &ANYTHING, answer: &USER };
