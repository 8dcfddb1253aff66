//! The messages of `a2a.v1`, which is A2A 0.3.

use super::v1_0::{ROLES, STATES};
use crate::a2a::protobuf::schema::Kind::{Base64, Bool, Enum, Int, Message, Opaque, String};
use crate::a2a::protobuf::schema::{STRUCT, Schema, TIMESTAMP, either, many, object, one};

static FILE: Schema = object(&[
    either(1, "fileWithUri", String),
    either(2, "fileWithBytes", Base64),
    one(3, "mimeType", String),
    one(4, "name", String),
]);

static DATA: Schema = object(&[one(1, "data", Message(&STRUCT))]);

static PART: Schema = object(&[
    either(1, "text", String),
    either(2, "file", Message(&FILE)),
    either(3, "data", Message(&DATA)),
    one(4, "metadata", Message(&STRUCT)),
]);

static MESSAGE: Schema = object(&[
    one(1, "messageId", String),
    one(2, "contextId", String),
    one(3, "taskId", String),
    one(4, "role", Enum(ROLES)),
    many(5, "content", Message(&PART)),
    one(6, "metadata", Message(&STRUCT)),
    many(7, "extensions", String),
    // Only some SDKs have it.
    many(8, "referenceTaskIds", String),
]);

static ARTIFACT: Schema = object(&[
    one(1, "artifactId", String),
    one(3, "name", String),
    one(4, "description", String),
    many(5, "parts", Message(&PART)),
    one(6, "metadata", Message(&STRUCT)),
    many(7, "extensions", String),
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
    one(4, "final", Bool),
    one(5, "metadata", Message(&STRUCT)),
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

static WEBHOOK: Schema =
    object(&[one(1, "id", String), one(2, "url", String), one(3, "token", String), one(4, "authentication", Opaque)]);

static CONFIGURATION: Schema = object(&[
    many(1, "acceptedOutputModes", String),
    one(2, "pushNotification", Message(&WEBHOOK)),
    one(3, "historyLength", Int),
    one(4, "blocking", Bool),
]);

pub static SEND: Schema = object(&[
    one(1, "message", Message(&MESSAGE)),
    one(2, "configuration", Message(&CONFIGURATION)),
    one(3, "metadata", Message(&STRUCT)),
]);

pub static GET_TASK: Schema = object(&[one(1, "name", String), one(2, "historyLength", Int)]);

/// A call about one task or push config.
pub static NAMED: Schema = object(&[one(1, "name", String)]);

static PUSH_CONFIG: Schema = object(&[one(1, "name", String), one(2, "pushNotificationConfig", Message(&WEBHOOK))]);

pub static CREATE_PUSH_CONFIG: Schema =
    object(&[one(1, "parent", String), one(2, "configId", String), one(3, "config", Message(&PUSH_CONFIG))]);

pub static LIST_PUSH_CONFIGS: Schema =
    object(&[one(1, "parent", String), one(2, "pageSize", Int), one(3, "pageToken", String)]);

static INTERFACE: Schema = object(&[one(1, "url", String), one(2, "transport", String)]);

/// The fields of a card that say where its agent is.
pub static CARD: Schema = object(&[
    one(3, "url", String),
    one(14, "preferredTransport", String),
    many(15, "additionalInterfaces", Message(&INTERFACE)),
]);
pub const CARD_SIGNATURES: u32 = 17;
