//! What a message that is sent with a link may not hold: it must show as its sender's, whole.

use crate::model::notice;

/// Agents, stores and clients each wrap a message in levels of their own, and stop at 128.
const MAX_DEPTH: usize = 112;
const MAX_PARTS: usize = 1000;

/// Collects the first reason against a message as it is scanned.
#[derive(Debug, Default)]
pub struct Objections {
    parts: usize,
    pub first: Option<String>,
}

impl Objections {
    fn object_if(&mut self, condition: bool, reason: impl FnOnce() -> String) {
        if condition {
            self.first.get_or_insert_with(reason);
        }
    }

    pub fn depth(&mut self, depth: usize) {
        if depth > MAX_DEPTH {
            self.too_deep(MAX_DEPTH);
        }
    }

    pub fn too_deep(&mut self, limit: usize) {
        self.object_if(true, || format!("A visitor's call may be nested at most {limit} levels deep."));
    }

    pub fn part(&mut self) {
        self.parts += 1;
        self.object_if(self.parts > MAX_PARTS, || format!("A visitor's message may have at most {MAX_PARTS} parts."));
    }

    pub fn role(&mut self, is_user: bool) {
        self.object_if(!is_user, || "The role of a visitor's message must be user.".into());
    }

    /// The Python SDK stores any, and then fails on every list of tasks that has it.
    pub fn number(&mut self, value: f64) {
        self.object_if(!value.is_finite(), || "A number in a visitor's call must be finite as a 64-bit float.".into());
    }

    /// ADK and kagent mark drafts, thoughts, authors and tool calls by such keys, and UIs draw or hide by them.
    pub fn metadata_key(&mut self, key: &str) {
        let is_agents = ["adk_", "kagent_"].iter().any(|start| key.starts_with(start));
        self.object_if(is_agents, || "Metadata whose key starts with adk_ or kagent_ is the agent's to set.".into());
        // kagent 1.x replaces this one, whoever sets it.
        let is_kagents = key.strip_prefix("kagent.dev/a2a/").is_some_and(|name| name != "timeline-position");
        self.object_if(is_kagents, || "Metadata whose key starts with kagent.dev/a2a/ is the agent's to set.".into());
        self.object_if(key == notice::KEY, || format!("The metadata {} is the proxy's to set.", notice::KEY));
    }

    /// The value of a part's `adk_type` or `kagent_type`.
    pub fn part_type(&mut self, kind: &str) {
        self.object_if(kind != "function_response", || {
            "A visitor's part may be marked only as a function_response.".into()
        });
    }
}
