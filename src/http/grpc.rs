//! What gRPC adds to HTTP: its kinds, and a call's status.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, Version};
use percent_encoding::{AsciiSet, CONTROLS, percent_decode, utf8_percent_encode};

use crate::model::Refusal;

/// A flag for compression and a length stand before each message.
pub const PREFIX: usize = 5;

pub const STATUS: HeaderName = HeaderName::from_static("grpc-status");
pub const MESSAGE: HeaderName = HeaderName::from_static("grpc-message");
pub const DETAILS: HeaderName = HeaderName::from_static("grpc-status-details-bin");
pub const ENCODING: HeaderName = HeaderName::from_static("grpc-encoding");
pub const ACCEPT_ENCODING: HeaderName = HeaderName::from_static("grpc-accept-encoding");

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Grpc,
    /// Its trailers are the last frame of the body.
    Web,
    /// The same in base64.
    WebText,
}

/// What follows `application/grpc` in the type, without any parameters.
fn subtype(headers: &HeaderMap) -> Option<String> {
    let (start, rest) = headers.get(CONTENT_TYPE)?.as_bytes().split_at_checked("application/grpc".len())?;
    let rest = rest.split(|byte| *byte == b';').next().filter(|_| start.eq_ignore_ascii_case(b"application/grpc"))?;
    Some(String::from_utf8_lossy(rest.trim_ascii()).to_ascii_lowercase())
}

/// Whether its messages are protobuf, and nothing else is declared.
pub fn is_protobuf(headers: &HeaderMap) -> bool {
    let is_plain = |value: &HeaderValue| !value.as_bytes().contains(&b';');
    matches!(Vec::from_iter(headers.get_all(CONTENT_TYPE))[..], [value] if is_plain(value))
        && subtype(headers).is_some_and(|subtype| subtype.split_once('+').is_none_or(|(_, codec)| codec == "proto"))
}

impl Protocol {
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        match subtype(headers)?.split('+').next()? {
            "" => Some(Self::Grpc),
            "-web" => Some(Self::Web),
            "-web-text" => Some(Self::WebText),
            _ => None,
        }
    }

    /// gRPC itself cannot be answered without HTTP/2's trailers.
    pub fn of_request(headers: &HeaderMap, version: Version) -> Option<Self> {
        Self::of(headers).filter(|protocol| *protocol != Self::Grpc || version == Version::HTTP_2)
    }

    /// With no codec named, it is protobuf.
    pub fn content_type(self) -> &'static str {
        match self {
            Self::Grpc => "application/grpc",
            Self::Web => "application/grpc-web",
            Self::WebText => "application/grpc-web-text",
        }
    }

    /// The type in `headers`, in this protocol.
    pub fn retype(self, headers: &HeaderMap) -> HeaderValue {
        let subtype = subtype(headers).unwrap_or_default();
        let codec =
            subtype.split_once('+').map(|(_, codec)| codec).filter(|codec| self != Self::Grpc || *codec != "proto");
        let named = codec.and_then(|codec| format!("{}+{codec}", self.content_type()).try_into().ok());
        named.unwrap_or(HeaderValue::from_static(self.content_type()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub u8);

impl Code {
    pub const OK: Self = Self(0);
    pub const CANCELLED: Self = Self(1);
    pub const UNKNOWN: Self = Self(2);
    pub const INVALID_ARGUMENT: Self = Self(3);
    pub const DEADLINE_EXCEEDED: Self = Self(4);
    pub const NOT_FOUND: Self = Self(5);
    pub const ALREADY_EXISTS: Self = Self(6);
    pub const PERMISSION_DENIED: Self = Self(7);
    pub const RESOURCE_EXHAUSTED: Self = Self(8);
    pub const FAILED_PRECONDITION: Self = Self(9);
    pub const ABORTED: Self = Self(10);
    pub const UNIMPLEMENTED: Self = Self(12);
    pub const INTERNAL: Self = Self(13);
    pub const UNAVAILABLE: Self = Self(14);
    pub const DATA_LOSS: Self = Self(15);
    pub const UNAUTHENTICATED: Self = Self(16);

    pub fn in_trailers(trailers: &HeaderMap) -> Option<Self> {
        Some(trailers.get(STATUS)?.to_str().ok().and_then(|code| code.parse().ok()).map_or(Self::UNKNOWN, Self))
    }

    pub fn of(refusal: &Refusal) -> Self {
        match (refusal.status.as_u16(), refusal.code) {
            (_, "not_supported") | (405, _) => Self::UNIMPLEMENTED,
            // Clients try again after `UNAVAILABLE`, and here the agent may have acted.
            (_, "outcome_unknown" | "backend_error") => Self::UNKNOWN,
            (401, _) => Self::UNAUTHENTICATED,
            (403, _) => Self::PERMISSION_DENIED,
            (404, _) => Self::NOT_FOUND,
            (408, _) => Self::DEADLINE_EXCEEDED,
            (409, _) => Self::FAILED_PRECONDITION,
            (413 | 429 | 431, _) => Self::RESOURCE_EXHAUSTED,
            (502..=504, _) => Self::UNAVAILABLE,
            (500.., _) => Self::INTERNAL,
            _ => Self::INVALID_ARGUMENT,
        }
    }
}

/// A sentence as `grpc-message`.
pub fn message(sentence: &str) -> Option<HeaderValue> {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
    utf8_percent_encode(sentence, ESCAPED).to_string().try_into().ok()
}

/// What a client would read in a trailer.
pub fn text_of(name: &HeaderName, value: &HeaderValue) -> String {
    let decoded = |piece: &[u8]| BASE64_STANDARD_NO_PAD.decode(piece.trim_ascii()).unwrap_or_else(|_| piece.to_vec());
    let bytes: Vec<u8> = match name.as_str().ends_with("-bin") {
        true => value.as_bytes().split(|byte| b",=".contains(byte)).flat_map(decoded).collect(),
        false => percent_decode(value.as_bytes()).collect(),
    };
    String::from_utf8_lossy(&bytes).into_owned()
}
