//! Reads from a request body everything that any backend could take for a method or an id.

use serde_json::Value;

use super::scanner::{Found, Kind, Reader};
use super::splice::{ObjectEnd, Slots};
use super::visitor_message::Objections;
use crate::model::keys::resembles;
use crate::model::{AgentRef, Byline, Refusal, SessionId, TaskId};

/// The most sessions, and the most tasks, that one request may name. Each may cost a look-up.
const MAX_NAMED: usize = 64;

/// A field of a body that matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestField {
    /// A JSON-RPC call.
    Call,
    /// The parameters of a call, or a task for kagent's store.
    Params,
    /// A body on a REST path, which some servers take a JSON-RPC call for.
    RestBody,
    /// There, the id of a task or of the call.
    RootId,
    /// A body of a backend's own, with these members.
    Object(&'static [(&'static str, RequestField)]),
    BatchItem,
    BatchMethod,
    Method,
    CallId,
    Tenant,
    Message,
    Metadata,
    InitiatedBy,
    MessageId,
    Configuration,
    PushConfig,
    McpArguments,
    Agent,
    Session(Anchor),
    Task(Anchor),
    TaskList,
    /// A resource name such as `tasks/{id}`, from the 0.3 protobuf.
    Resource,
    Parts,
    Part,
    PartData,
    PartMetadata,
    /// The `adk_type` or `kagent_type` there.
    PartType,
    RequestMetadata,
    Role,
    /// The name of the tool that a data part answers.
    ToolName,
    Extensions,
    Extension,
    /// Anything whose presence makes a message the answer to a tool confirmation.
    Decision,
}

/// Which operation takes the id in a field as its subject.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Anchor {
    Message,
    List,
    Task,
    None,
}

impl RequestField {
    fn members(self) -> &'static [(&'static str, Self)] {
        use RequestField::*;
        match self {
            Call => &[("method", Method), ("id", CallId), ("params", Params)],
            RestBody => &[("method", Method), ("id", RootId), ("params", Params)],
            BatchItem => &[("method", BatchMethod)],
            Object(members) => members,
            Params => &[
                ("message", Message),
                // The 0.3 protobuf's own name for the message.
                ("request", Message),
                ("id", Task(Anchor::Task)),
                ("taskId", Task(Anchor::None)),
                ("contextId", Session(Anchor::List)),
                ("sessionId", Session(Anchor::None)),
                ("tenant", Tenant),
                ("configuration", Configuration),
                ("config", PushConfig),
                ("pushNotificationConfig", PushConfig),
                ("pushNotification", PushConfig),
                ("name", Resource),
                ("parent", Resource),
                ("arguments", McpArguments),
                ("metadata", RequestMetadata),
            ],
            Message => &[
                ("contextId", Session(Anchor::Message)),
                ("taskId", Task(Anchor::Message)),
                ("referenceTaskIds", TaskList),
                ("metadata", Metadata),
                ("parts", Parts),
                ("content", Parts),
                ("extensions", Extensions),
                ("role", Role),
                ("messageId", MessageId),
            ],
            Part => &[("data", PartData), ("metadata", PartMetadata)],
            PartData => &[
                // The 0.3 protobuf wraps the data once more.
                ("data", PartData),
                ("name", ToolName),
                ("decision_type", Decision),
                ("decisions", Decision),
                ("ask_user_answers", Decision),
                ("function_response", Decision),
            ],
            PartMetadata => &[("kagent_type", PartType), ("adk_type", PartType)],
            RequestMetadata => &[("kagent_type", Decision), ("adk_type", Decision)],
            Metadata => &[("initiated_by", InitiatedBy)],
            Configuration => &[
                ("pushNotificationConfig", PushConfig),
                ("taskPushNotificationConfig", PushConfig),
                ("pushNotification", PushConfig),
            ],
            PushConfig => &[("taskId", Task(Anchor::None)), ("name", Resource)],
            McpArguments => &[("context_id", Session(Anchor::None)), ("agent", Agent)],
            _ => &[],
        }
    }
}

/// What a request says, under every reading.
#[derive(Debug)]
pub struct ScannedBody {
    root: RequestField,
    /// Set on REST's paths for a message, where an `id` at the root can be no task's.
    pub is_message_path: bool,
    /// Set if the body is a gRPC call, where a resource name is what 0.3 finds a task by.
    pub is_grpc: bool,
    /// The keys met so far, as (object, canonical key).
    seen: Vec<(RequestField, &'static str)>,
    pub method: Option<String>,
    /// The JSON-RPC id, for an error answer.
    pub call_id: Value,
    pub batch: bool,
    /// Whether it has `params`, as a JSON-RPC call does.
    pub enveloped: bool,
    /// Whether it has a member beside those of A2A, which another route might read.
    pub has_other_members: bool,
    pub tenant: String,
    pub sessions: Vec<SessionId>,
    pub tasks: Vec<TaskId>,
    pub agents: Vec<AgentRef>,
    pub anchors: Vec<Anchor>,
    pub webhook: bool,
    pub approves: bool,
    /// Whether a message names a task to carry on.
    pub continued: Option<TaskId>,
    /// Whether a message has a member that A2A does not define, such as LangGraph's `command`.
    pub has_unknown_member: bool,
    pub objections: Objections,
    pub byline: Byline,
    pub slots: Slots,
    /// Backends differ on this request, but all that any of them could read was collected.
    pub ambiguity: Option<String>,
    /// Some backend could read from this request what was not collected.
    pub unreadable: Option<Refusal>,
}

impl ScannedBody {
    pub fn new(root: RequestField) -> Self {
        Self {
            root,
            is_message_path: false,
            is_grpc: false,
            seen: Vec::new(),
            method: None,
            call_id: Value::Null,
            batch: false,
            enveloped: false,
            has_other_members: false,
            tenant: String::new(),
            sessions: Vec::new(),
            tasks: Vec::new(),
            agents: Vec::new(),
            anchors: Vec::new(),
            webhook: false,
            approves: false,
            continued: None,
            has_unknown_member: false,
            objections: Objections::default(),
            byline: Byline::default(),
            slots: Slots::default(),
            ambiguity: None,
            unreadable: None,
        }
    }

    /// Takes in a query parameter of the REST binding, which servers merge with the body.
    pub fn parameter(&mut self, key: &str, value: &str) {
        if let Some(field) = self.member(RequestField::Params, key) {
            self.text(field, value);
        }
    }

    /// Takes in the text of a field.
    pub fn text(&mut self, field: RequestField, text: &str) {
        let outcome = match field {
            // Protobuf cannot tell an empty id from none.
            _ if text.is_empty() => Ok(()),
            RequestField::Session(anchor) => SessionId::parse(text).and_then(|id| {
                self.anchor(anchor);
                add(&mut self.sessions, id)
            }),
            RequestField::Task(anchor) => TaskId::parse(text).and_then(|id| {
                self.anchor(anchor);
                if anchor == Anchor::Message {
                    self.continued = Some(id.clone());
                }
                add(&mut self.tasks, id)
            }),
            // kagent finds no agent by a name of any other form.
            RequestField::Agent => AgentRef::parse(text).map_or(Ok(()), |agent| add(&mut self.agents, agent)),
            // SDKs search it with patterns, each its own way.
            RequestField::Resource if self.is_grpc => match Vec::from_iter(text.splitn(5, '/'))[..] {
                ["tasks", id]
                | ["tasks", id, "pushNotificationConfigs"]
                | ["tasks", id, "pushNotificationConfigs", _]
                    if !id.is_empty() =>
                {
                    return self.text(RequestField::Task(Anchor::Task), id);
                }
                _ => Err(Refusal::ambiguous("A resource name must be tasks/ID, or that of a task's push config.")),
            },
            RequestField::Resource => match text.strip_prefix("tasks/").and_then(|rest| rest.split('/').next()) {
                Some(id) => return self.text(RequestField::Task(Anchor::None), id),
                None => Ok(()),
            },
            RequestField::Tenant if self.tenant.is_empty() || self.tenant == text => {
                self.tenant = text.to_owned();
                Ok(())
            }
            RequestField::Tenant => Err(Refusal::ambiguous("The request names more than one tenant.")),
            _ => Ok(()),
        };
        if let Err(refusal) = outcome {
            self.unreadable.get_or_insert(refusal);
        }
    }

    fn anchor(&mut self, anchor: Anchor) {
        if !self.anchors.contains(&anchor) {
            self.anchors.push(anchor);
        }
    }

    pub(super) fn note(&mut self, irregularity: impl FnOnce() -> String) {
        self.ambiguity.get_or_insert_with(irregularity);
    }

    fn give_up(&mut self, sentence: &'static str) {
        self.unreadable.get_or_insert_with(|| Refusal::ambiguous(sentence));
    }
}

/// Any version of kagent's extension for tool confirmations.
fn is_confirmation_extension(uri: &str) -> bool {
    uri.to_ascii_lowercase().contains("kagent.dev/extensions/hitl")
}

fn add<T: PartialEq>(named: &mut Vec<T>, id: T) -> Result<(), Refusal> {
    if named.contains(&id) {
        return Ok(());
    }
    if named.len() == MAX_NAMED {
        let sentence = format!("A request may name at most {MAX_NAMED} tasks and {MAX_NAMED} sessions.");
        return Err(Refusal::bad_request("too_many_ids", sentence));
    }
    named.push(id);
    Ok(())
}

impl Reader for ScannedBody {
    type Field = RequestField;
    const READS_NUMBERS: bool = true;

    fn root(&self) -> RequestField {
        self.root
    }

    fn member(&mut self, object: RequestField, key: &str) -> Option<RequestField> {
        if matches!(object, RequestField::Metadata | RequestField::PartMetadata | RequestField::RequestMetadata)
            && is_confirmation_extension(key)
        {
            return Some(RequestField::Decision);
        }
        let (is_root, is_rest) = (object == self.root, object == RequestField::RestBody);
        let mut members = object.members().iter().chain(if is_rest { RequestField::Params.members() } else { &[] });
        let Some(&(canonical, field)) = members.find(|(name, _)| resembles(key, name)) else {
            self.has_other_members |= is_root && key != "jsonrpc";
            match object {
                RequestField::Metadata | RequestField::PartMetadata => self.objections.metadata_key(key),
                RequestField::Message => self.has_unknown_member |= key != "kind",
                _ => {}
            }
            return None;
        };
        self.enveloped |= field == RequestField::Params;
        // A parameter that stands both at the root and under `params` is given twice.
        let object = if is_rest && field != RequestField::RootId { RequestField::Params } else { object };
        // These are only searched, under every spelling and however often they come.
        if matches!(
            field,
            RequestField::Parts
                | RequestField::PartData
                | RequestField::PartMetadata
                | RequestField::PartType
                | RequestField::RequestMetadata
                | RequestField::Role
                | RequestField::MessageId
                | RequestField::ToolName
                | RequestField::Extensions
                | RequestField::Decision
        ) {
            return Some(field);
        }
        let canonical = if field == RequestField::Message { "message" } else { canonical };
        if self.seen.contains(&(object, canonical)) {
            self.note(|| format!("The key \"{canonical}\" is given twice."));
        } else {
            self.seen.push((object, canonical));
        }
        // A push config is refused whatever its spelling, and with a better reason.
        if key != canonical && field != RequestField::PushConfig {
            self.note(|| format!("Spell the key \"{canonical}\" exactly so: backends differ on other spellings."));
        }
        Some(field)
    }

    fn nested(&mut self, depth: usize) {
        self.objections.depth(depth);
    }

    fn number(&mut self, raw: Option<&[u8]>) {
        let value = raw.and_then(|raw| std::str::from_utf8(raw).ok()?.parse().ok());
        self.objections.number(value.unwrap_or(f64::NAN));
    }

    fn element(&mut self, array: RequestField) -> Option<RequestField> {
        match array {
            RequestField::TaskList => Some(RequestField::Task(Anchor::None)),
            RequestField::Parts => Some(RequestField::Part),
            RequestField::Extensions => Some(RequestField::Extension),
            _ => (array == self.root).then_some(RequestField::BatchItem),
        }
    }

    fn value(&mut self, field: RequestField, found: &Found<'_>) {
        if field == RequestField::Session(Anchor::Message) {
            self.slots.context = Some((found.span.clone(), found.text().is_none_or(|id| id.is_empty())));
        }
        match (field, found.kind) {
            (RequestField::InitiatedBy, kind) => {
                self.slots.initiated_by = Some(found.span.clone());
                if kind == Kind::String {
                    self.byline.names.add(found.text().as_deref());
                }
            }
            (RequestField::MessageId, _) => self.byline.ids.add(found.text().as_deref()),
            (RequestField::Metadata, Kind::Null) => self.slots.null_metadata = Some(found.span.clone()),
            (RequestField::Metadata, Kind::Object) => self.slots.metadata = ObjectEnd::of(found),
            (RequestField::Metadata, _) => self.note(|| "A message's metadata must be an object.".to_owned()),
            (RequestField::Message, Kind::Object) => {
                self.slots.message = ObjectEnd::of(found);
                // The 0.3 Python SDK takes a message with no role for the agent's.
                self.objections.role(self.byline.has_user_role == Some(true));
            }
            (RequestField::BatchMethod, _) => self.batch = true,
            (RequestField::Method, _) => {
                let method = found.text().unwrap_or_default().into_owned();
                if self.method.replace(method).is_some() {
                    self.give_up("The call names its method twice.");
                }
            }
            (RequestField::CallId | RequestField::RootId, _) => {
                self.call_id = found.raw.and_then(|raw| serde_json::from_slice(raw).ok()).unwrap_or_default();
                if field == RequestField::RootId && !self.is_message_path {
                    self.value(RequestField::Task(Anchor::Task), found);
                }
            }
            (_, Kind::Null) => {}
            (RequestField::PushConfig, _) => self.webhook = true,
            (RequestField::Decision, _) => self.approves = true,
            (RequestField::Part, _) => self.objections.part(),
            (RequestField::Role, _) => {
                let role = found.text().unwrap_or_else(|| String::from_utf8_lossy(found.raw.unwrap_or_default()));
                let is_user = matches!(&*role, "user" | "ROLE_USER" | "1");
                self.byline.has_user_role = Some(is_user && self.byline.has_user_role != Some(false));
            }
            (RequestField::PartType, _) => {
                self.approves = true;
                self.objections.part_type(&found.text().unwrap_or_default());
            }
            (RequestField::ToolName, _) => {
                self.approves |= found.text().is_some_and(|name| name.starts_with("adk_request_"))
            }
            (RequestField::Extension | RequestField::Extensions, _) => {
                self.approves |= found.text().is_some_and(|uri| is_confirmation_extension(&uri));
            }
            (
                RequestField::Params | RequestField::Message | RequestField::Configuration | RequestField::McpArguments,
                Kind::Array,
            ) if !found.empty => {
                self.give_up("Parameters must be given by name, in an object.");
            }
            (RequestField::TaskList, Kind::Array) => {}
            (RequestField::TaskList, _) => self.give_up("referenceTaskIds must be an array of strings."),
            (RequestField::Session(_) | RequestField::Task(_) | RequestField::Tenant, _)
            | (RequestField::Resource | RequestField::Agent, Kind::String) => match found.text() {
                Some(text) => self.text(field, &text),
                None => self.give_up("An id must be a string of at most 512 bytes of Unicode."),
            },
            _ => {}
        }
    }
}
