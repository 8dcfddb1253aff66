//! Where and how an agent is called.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Binding {
    JsonRpc,
    Rest,
    Grpc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Version {
    #[serde(rename = "0.3")]
    V0_3,
    #[serde(rename = "1.0")]
    V1_0,
}

impl Version {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::V0_3 => "0.3",
            Self::V1_0 => "1.0",
        }
    }
}

/// Where and how an agent is called. Stored as JSON beside a session, so its fields are a format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Endpoint {
    pub binding: Binding,
    pub version: Version,
    /// JSON-RPC: the path. REST: what comes before the operation, with any tenant and `/v1`. gRPC: empty.
    pub path: String,
    /// The tenant named in the body or query; empty if none.
    pub tenant: String,
    /// REST's paths with JSON-RPC's bodies, as Agno serves them.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub enveloped: bool,
}

impl Endpoint {
    /// The path without what does not change where it leads.
    pub fn base_path(&self) -> &str {
        let path = self.path.trim_end_matches('/');
        path.strip_suffix("/v1").filter(|_| self.binding == Binding::Rest).unwrap_or(path)
    }

    /// The binding whose bodies it takes.
    pub fn body_binding(&self) -> Binding {
        if self.enveloped { Binding::JsonRpc } else { self.binding }
    }
}
