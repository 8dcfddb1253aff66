//! The messages of `lf.a2a.v1`.

use crate::a2a::protobuf::schema::Kind::{Bool, Bytes, Enum, Int, Message, Opaque, String};
use crate::a2a::protobuf::schema::{STRUCT, Schema, TIMESTAMP, VALUE, either, many, object, one};

pub const ROLES: &[&str] = &["ROLE_UNSPECIFIED", "ROLE_USER", "ROLE_AGENT"];

/// 0.3 has the same numbers.
pub const STATES: &[&str] = &[
    "TASK_STATE_UNSPECIFIED",
    "TASK_STATE_SUBMITTED",
    "TASK_STATE_WORKING",
    "TASK_STATE_COMPLETED",
    "TASK_STATE_FAILED",
    "TASK_STATE_CANCELED",
    "TASK_STATE_INPUT_REQUIRED",
    "TASK_STATE_REJECTED",
    "TASK_STATE_AUTH_REQUIRED",
];

static PART: Schema = object(&[
    either(1, "text", String),
    either(2, "raw", Bytes),
    either(3, "url", String),
    either(4, "data", Message(&VALUE)),
    one(5, "metadata", Message(&STRUCT)),
    one(6, "filename", String),
    one(7, "mediaType", String),
]);

static MESSAGE: Schema = object(&[
    one(1, "messageId", String),
    one(2, "contextId", String),
    one(3, "taskId", String),
    one(4, "role", Enum(ROLES)),
    many(5, "parts", Message(&PART)),
    one(6, "metadata", Message(&STRUCT)),
    many(7, "extensions", String),
    many(8, "referenceTaskIds", String),
]);

static ARTIFACT: Schema = object(&[
    one(1, "artifactId", String),
    one(2, "name", String),
    one(3, "description", String),
    many(4, "parts", Message(&PART)),
    one(5, "metadata", Message(&STRUCT)),
    many(6, "extensions", String),
]);

static STATUS: Schema = object(&[
    one(1, "state", Enum(STATES)),
    one(2, "message", Message(&MESSAGE)),
    one(3, "timestamp", Message(&TIMESTAMP)),
]);

pub static TASK: Schema = object(&[
    one(1, "id", String),
    one(2, "contextId", String),
    one(3, "status", Message(&STATUS)),
    many(4, "artifacts", Message(&ARTIFACT)),
    many(5, "history", Message(&MESSAGE)),
    one(6, "metadata", Message(&STRUCT)),
]);

static STATUS_UPDATE: Schema = object(&[
    one(1, "taskId", String),
    one(2, "contextId", String),
    one(3, "status", Message(&STATUS)),
    one(4, "metadata", Message(&STRUCT)),
]);

static ARTIFACT_UPDATE: Schema = object(&[
    one(1, "taskId", String),
    one(2, "contextId", String),
    one(3, "artifact", Message(&ARTIFACT)),
    one(4, "append", Bool),
    one(5, "lastChunk", Bool),
    one(6, "metadata", Message(&STRUCT)),
]);

/// The answer to a message, streamed or not.
pub static EVENT: Schema = object(&[
    either(1, "task", Message(&TASK)),
    either(2, "message", Message(&MESSAGE)),
    either(3, "statusUpdate", Message(&STATUS_UPDATE)),
    either(4, "artifactUpdate", Message(&ARTIFACT_UPDATE)),
]);

pub static TASK_LIST: Schema = object(&[
    many(1, "tasks", Message(&TASK)),
    one(2, "nextPageToken", String),
    one(3, "pageSize", Int),
    one(4, "totalSize", Int),
]);

pub static PUSH_CONFIG: Schema = object(&[
    one(1, "tenant", String),
    one(2, "id", String),
    one(3, "taskId", String),
    one(4, "url", String),
    one(5, "token", String),
    one(6, "authentication", Opaque),
]);

static CONFIGURATION: Schema = object(&[
    many(1, "acceptedOutputModes", String),
    one(2, "taskPushNotificationConfig", Message(&PUSH_CONFIG)),
    one(3, "historyLength", Int),
    one(4, "returnImmediately", Bool),
]);

pub static SEND: Schema = object(&[
    one(1, "tenant", String),
    one(2, "message", Message(&MESSAGE)),
    one(3, "configuration", Message(&CONFIGURATION)),
    one(4, "metadata", Message(&STRUCT)),
]);

pub static GET_TASK: Schema = object(&[one(1, "tenant", String), one(2, "id", String), one(3, "historyLength", Int)]);

pub static LIST_TASKS: Schema = object(&[
    one(1, "tenant", String),
    one(2, "contextId", String),
    one(3, "status", Enum(STATES)),
    one(4, "pageSize", Int),
    one(5, "pageToken", String),
    one(6, "historyLength", Int),
    one(7, "statusTimestampAfter", Message(&TIMESTAMP)),
    one(8, "includeArtifacts", Bool),
]);

pub static CANCEL_TASK: Schema =
    object(&[one(1, "tenant", String), one(2, "id", String), one(3, "metadata", Message(&STRUCT))]);

pub static SUBSCRIBE: Schema = object(&[one(1, "tenant", String), one(2, "id", String)]);

pub static ONE_PUSH_CONFIG: Schema =
    object(&[one(1, "tenant", String), one(2, "taskId", String), one(3, "id", String)]);

pub static LIST_PUSH_CONFIGS: Schema =
    object(&[one(1, "taskId", String), one(2, "pageSize", Int), one(3, "pageToken", String), one(4, "tenant", String)]);

pub static GET_CARD: Schema = object(&[one(1, "tenant", String)]);

static INTERFACE: Schema = object(&[
    one(1, "url", String),
    one(2, "protocolBinding", String),
    one(3, "tenant", String),
    one(4, "protocolVersion", String),
]);

/// The fields of a card that say where its agent is.
pub static CARD: Schema = object(&[many(3, "supportedInterfaces", Message(&INTERFACE))]);
pub const CARD_SIGNATURES: u32 = 13;
