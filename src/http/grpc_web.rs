//! gRPC-Web's bodies: trailers in a last frame, and base64.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue};

use super::grpc::PREFIX;
use crate::model::Refusal;

const TRAILERS: u8 = 0x80;
const MAX_TRAILERS: usize = 128 * 1024;

pub fn trailer_frame(trailers: &HeaderMap) -> Bytes {
    let line =
        |(name, value): (&HeaderName, &HeaderValue)| [name.as_ref(), &b":"[..], value.as_ref(), b"\r\n"].concat();
    let lines = Vec::from_iter(trailers.iter().flat_map(line));
    [&[TRAILERS][..], &(lines.len() as u32).to_be_bytes(), &lines].concat().into()
}

/// Follows a body's frames, and takes out that of the trailers.
#[derive(Default)]
pub struct Frames {
    /// The bytes of the current frame's prefix, until it is whole.
    prefix: Vec<u8>,
    left: usize,
    trailers: Option<Vec<u8>>,
}

impl Frames {
    pub fn is_between_messages(&self) -> bool {
        self.prefix.is_empty() && self.left == 0
    }

    /// Returns what belongs to messages.
    pub fn feed(&mut self, chunk: Bytes) -> Result<Bytes, Refusal> {
        let mut at = 0;
        while let Some(&byte) = chunk.get(at).filter(|_| self.trailers.is_none()) {
            if self.left > 0 {
                let taken = self.left.min(chunk.len() - at);
                (self.left, at) = (self.left - taken, at + taken);
            } else if self.prefix.is_empty() && byte & TRAILERS != 0 {
                self.trailers = Some(Vec::new());
            } else {
                self.prefix.push(byte);
                at += 1;
                if let [_, a, b, c, d] = self.prefix[..] {
                    self.left = u32::from_be_bytes([a, b, c, d]) as usize;
                    self.prefix.clear();
                }
            }
        }
        if let Some(trailers) = &mut self.trailers {
            trailers.extend_from_slice(&chunk[at..]);
            if trailers.len() > MAX_TRAILERS {
                return Err(Refusal::backend_error("The backend's trailers are larger than 128 KiB."));
            }
        }
        Ok(chunk.slice(..at))
    }

    pub fn trailers(&self) -> Option<HeaderMap> {
        let mut trailers = HeaderMap::new();
        for line in self.trailers.as_ref()?.get(PREFIX..)?.split(|byte| *byte == b'\n') {
            let Some(colon) = memchr::memchr(b':', line) else { continue };
            let (name, value) = (line[..colon].trim_ascii(), line[colon + 1..].trim_ascii());
            trailers.try_append(HeaderName::from_bytes(name).ok()?, HeaderValue::from_bytes(value).ok()?).ok()?;
        }
        Some(trailers)
    }
}

pub fn as_text(chunk: &[u8]) -> Bytes {
    BASE64_STANDARD.encode(chunk).into()
}

/// Decodes base64 that may be padded wherever its sender ended a chunk.
#[derive(Default)]
pub struct TextDecoder(Vec<u8>);

impl TextDecoder {
    pub fn feed(&mut self, chunk: &[u8]) -> Result<Bytes, Refusal> {
        self.0.extend_from_slice(chunk);
        let rest = self.0.split_off(self.0.len() / 4 * 4);
        let (text, mut bytes) = (std::mem::replace(&mut self.0, rest), Vec::new());
        let mut rest = &text[..];
        while !rest.is_empty() {
            let padded;
            (padded, rest) = rest.split_at(memchr::memchr(b'=', rest).map_or(rest.len(), |at| at / 4 * 4 + 4));
            BASE64_STANDARD.decode_vec(padded, &mut bytes).map_err(|_| not_base64())?;
        }
        Ok(bytes.into())
    }

    pub fn finish(self) -> Result<(), Refusal> {
        if self.0.is_empty() { Ok(()) } else { Err(not_base64()) }
    }
}

fn not_base64() -> Refusal {
    Refusal::bad_request("invalid_protobuf", "The request is declared as grpc-web-text, but is not padded base64.")
}
