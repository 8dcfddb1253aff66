//! The methods of A2A's gRPC services.

use super::{v0_3, v1_0};
use crate::a2a::protobuf::schema::{ANYTHING, Schema};
use crate::model::Operation::{
    CancelTask, GetExtendedCard, GetTask, ListTasks, PushConfig, SendMessage, SubscribeToTask,
};
use crate::model::Version::{V0_3, V1_0};
use crate::model::{Operation, Version};

pub struct Method {
    pub version: Version,
    name: &'static str,
    pub operation: Operation,
    pub request: &'static Schema,
    pub answer: &'static Schema,
}

const fn method(
    version: Version,
    name: &'static str,
    operation: Operation,
    request: &'static Schema,
    answer: &'static Schema,
) -> Method {
    Method { version, name, operation, request, answer }
}

static METHODS: [Method; 21] = [
    method(V1_0, "SendMessage", SendMessage, &v1_0::SEND, &v1_0::EVENT),
    method(V1_0, "SendStreamingMessage", SendMessage, &v1_0::SEND, &v1_0::EVENT),
    method(V1_0, "GetTask", GetTask, &v1_0::GET_TASK, &v1_0::TASK),
    method(V1_0, "ListTasks", ListTasks, &v1_0::LIST_TASKS, &v1_0::TASK_LIST),
    method(V1_0, "CancelTask", CancelTask, &v1_0::CANCEL_TASK, &v1_0::TASK),
    method(V1_0, "SubscribeToTask", SubscribeToTask, &v1_0::SUBSCRIBE, &v1_0::EVENT),
    method(V1_0, "GetExtendedAgentCard", GetExtendedCard, &v1_0::GET_CARD, &v1_0::CARD),
    method(V1_0, "CreateTaskPushNotificationConfig", PushConfig, &v1_0::PUSH_CONFIG, &ANYTHING),
    method(V1_0, "GetTaskPushNotificationConfig", PushConfig, &v1_0::ONE_PUSH_CONFIG, &ANYTHING),
    method(V1_0, "ListTaskPushNotificationConfigs", PushConfig, &v1_0::LIST_PUSH_CONFIGS, &ANYTHING),
    method(V1_0, "DeleteTaskPushNotificationConfig", PushConfig, &v1_0::ONE_PUSH_CONFIG, &ANYTHING),
    method(V0_3, "SendMessage", SendMessage, &v0_3::SEND, &v0_3::EVENT),
    method(V0_3, "SendStreamingMessage", SendMessage, &v0_3::SEND, &v0_3::EVENT),
    method(V0_3, "GetTask", GetTask, &v0_3::GET_TASK, &v0_3::TASK),
    method(V0_3, "CancelTask", CancelTask, &v0_3::NAMED, &v0_3::TASK),
    method(V0_3, "TaskSubscription", SubscribeToTask, &v0_3::NAMED, &v0_3::EVENT),
    method(V0_3, "GetAgentCard", GetExtendedCard, &ANYTHING, &v0_3::CARD),
    method(V0_3, "CreateTaskPushNotificationConfig", PushConfig, &v0_3::CREATE_PUSH_CONFIG, &ANYTHING),
    method(V0_3, "GetTaskPushNotificationConfig", PushConfig, &v0_3::NAMED, &ANYTHING),
    method(V0_3, "ListTaskPushNotificationConfig", PushConfig, &v0_3::LIST_PUSH_CONFIGS, &ANYTHING),
    method(V0_3, "DeleteTaskPushNotificationConfig", PushConfig, &v0_3::NAMED, &ANYTHING),
];

fn service(version: Version) -> &'static str {
    match version {
        V1_0 => "lf.a2a.v1.A2AService",
        V0_3 => "a2a.v1.A2AService",
    }
}

impl Method {
    /// Only in this exact spelling.
    pub fn at(path: &str) -> Option<&'static Self> {
        let (named_service, name) = path.strip_prefix('/')?.split_once('/')?;
        METHODS.iter().find(|method| method.name == name && service(method.version) == named_service)
    }

    pub fn named(version: Version, name: &str) -> Option<&'static Self> {
        METHODS.iter().find(|method| method.name == name && method.version == version)
    }

    pub fn path(&self) -> String {
        format!("/{}/{}", service(self.version), self.name)
    }

    pub fn streams(&self) -> bool {
        self.operation == SubscribeToTask || self.name == "SendStreamingMessage"
    }
}
