//! The names that requests carry, as types that are checked once.

use std::fmt;
use std::sync::Arc;

use ring::rand::{SecureRandom, SystemRandom};
use serde::Serialize;

use super::refusal::Refusal;

/// The longest id of a user, session or task, in bytes.
const MAX_ID: usize = 512;

/// Whether `text` is the same to everyone who stores it or puts it in a header.
pub fn is_plain(text: &str) -> bool {
    !text.is_empty() && text.len() <= MAX_ID && text.trim() == text && !text.chars().any(char::is_control)
}

macro_rules! id_type {
    ($(#[$doc:meta])* $name:ident, $what:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
        pub struct $name(Arc<str>);

        impl $name {
            pub fn parse(text: &str) -> Result<Self, Refusal> {
                if is_plain(text) {
                    return Ok(Self(text.into()));
                }
                Err(Refusal::bad_request(
                    "invalid_id",
                    format!(
                        "A {} id must be 1 to {MAX_ID} bytes long, with no control characters \
                         and no space at either end.",
                        $what
                    ),
                ))
            }

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }
    };
}

id_type!(
    /// A user, as the backend names them. Compared exactly.
    UserId,
    "user"
);
id_type!(
    /// One conversation: an A2A `contextId`.
    SessionId,
    "session"
);
id_type!(
    /// An A2A task.
    TaskId,
    "task"
);

/// An agent, as `namespace/name`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct AgentRef(Arc<str>);

impl AgentRef {
    /// Reads `namespace/name`, or kagent's `namespace__NS__name`. To kagent, `_` and `-` are the same everywhere,
    /// even in `__NS__`.
    pub fn parse(text: &str) -> Result<Self, Refusal> {
        let text = text.replace('-', "_").replace("__NS__", "/").replace('_', "-");
        match text.split_once('/') {
            Some((namespace, name)) if is_plain(namespace) && is_plain(name) && !name.contains('/') => {
                Ok(Self(text.into()))
            }
            _ => Err(Refusal::bad_request("invalid_agent", "An agent is named as namespace/name.")),
        }
    }

    pub fn from_parts(namespace: &str, name: &str) -> Result<Self, Refusal> {
        Self::parse(&format!("{namespace}/{name}"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The form of a kagent session's `agent_id`.
    pub fn identifier(&self) -> String {
        self.0.replace('-', "_").replace('/', "__NS__")
    }
}

/// The secret of a link. It has no `Display` or `Serialize`, so it cannot reach a log by accident.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Token(Arc<str>);

impl Token {
    const BYTES: usize = 24;
    pub const LENGTH: usize = Self::BYTES * 2;

    pub fn generate() -> Result<Self, Refusal> {
        Ok(Self(String::from_iter(random_bytes::<{ Self::BYTES }>()?.map(|byte| format!("{byte:02x}"))).into()))
    }

    pub fn parse(text: &[u8]) -> Option<Self> {
        let well_formed = text.len() == Self::LENGTH
            && text.iter().fold(true, |all, byte| all & matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
        let text = std::str::from_utf8(text).ok().filter(|_| well_formed)?;
        Some(Self(text.into()))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// The first or the last 16 digits of a token.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum TokenEnd {
    First([u8; 16]),
    Last([u8; 16]),
}

fn random_bytes<const BYTES: usize>() -> Result<[u8; BYTES], Refusal> {
    let mut bytes = [0u8; BYTES];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| Refusal::internal("The system's random number generator failed."))?;
    Ok(bytes)
}

pub fn random_uuid() -> Result<String, Refusal> {
    Ok(uuid::Builder::from_random_bytes(random_bytes()?).into_uuid().to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_token_is_48_lowercase_hex_digits_and_does_not_print_itself() {
        let token = Token::generate().unwrap();
        assert_eq!(Token::parse(token.reveal().as_bytes()), Some(token.clone()));
        assert_ne!(token, Token::generate().unwrap());
        assert_eq!(format!("{token:?}"), "Token(..)");
        for bad in ["A".repeat(48), "a".repeat(47), "a".repeat(49), "g".repeat(48)] {
            assert_eq!(Token::parse(bad.as_bytes()), None, "{bad}");
        }
    }

    #[test]
    fn an_agent_is_the_same_in_every_spelling() {
        let agent = AgentRef::parse("my-ns/my-agent").unwrap();
        assert_eq!(agent.identifier(), "my_ns__NS__my_agent");
        for spelling in ["my_ns__NS__my_agent", "my-ns--NS--my-agent", "my_ns-_NS_-my-agent"] {
            assert_eq!(AgentRef::parse(spelling).unwrap(), agent);
        }
        for bad in ["agent", "/agent", "ns/", "a/b/c"] {
            assert!(AgentRef::parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn ids_that_a_header_or_database_would_alter_are_refused() {
        for bad in ["", " a", "a ", "a\0", "a\r\nb", &"a".repeat(MAX_ID + 1)] {
            assert!(UserId::parse(bad).is_err(), "{bad:?}");
        }
        assert_eq!(UserId::parse("Zoë O'Neil").unwrap().as_str(), "Zoë O'Neil");
    }
}
