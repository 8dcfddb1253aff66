//! Undoes the compression of an answer's messages. Some servers compress whatever their client says that it takes.

use std::io::Read;

use bytes::Bytes;
use flate2::read::{GzDecoder, ZlibDecoder};
use http::HeaderMap;

use super::grpc::{ENCODING, PREFIX};
use super::media::Compression;

/// A message's length stands before it, so one that is compressed is held whole.
const MAX_MESSAGE: usize = 64 << 20;
const TOO_LARGE: &str = "it compresses a message of over 64 MiB; turn its compression off";

pub struct Inflater {
    compression: Compression,
    /// The start of a message, or all that has come of a compressed one.
    held: Vec<u8>,
    /// How much of one that is not compressed is still to pass.
    passing: usize,
}

impl Inflater {
    /// `None` if the head announces no compression that we can undo.
    pub fn for_answer(head: &HeaderMap) -> Option<Self> {
        let compression = match head.get(ENCODING)?.as_bytes() {
            b"gzip" => Compression::Gzip,
            b"deflate" => Compression::Deflate,
            _ => return None,
        };
        Some(Self { compression, held: Vec::new(), passing: 0 })
    }

    /// The error is a short cause.
    pub fn feed(&mut self, mut chunk: &[u8]) -> Result<Bytes, &'static str> {
        let mut output = Vec::new();
        while !chunk.is_empty() {
            let wanted =
                if self.passing > 0 { self.passing } else { PREFIX + self.length().unwrap_or(0) - self.held.len() };
            let piece;
            (piece, chunk) = chunk.split_at(wanted.min(chunk.len()));
            if self.passing > 0 {
                self.passing -= piece.len();
                output.extend_from_slice(piece);
                continue;
            }
            self.held.extend_from_slice(piece);
            match self.length() {
                Some(length) if self.held[0] != 1 => {
                    self.passing = length;
                    output.append(&mut self.held);
                }
                Some(length) if length > MAX_MESSAGE => return Err(TOO_LARGE),
                Some(length) if self.held.len() == PREFIX + length => self.inflate(&mut output)?,
                _ => {}
            }
        }
        Ok(output.into())
    }

    fn length(&self) -> Option<usize> {
        let [_, length @ ..] = self.held.first_chunk::<PREFIX>()?;
        Some(u32::from_be_bytes(*length) as usize)
    }

    fn inflate(&mut self, output: &mut Vec<u8>) -> Result<(), &'static str> {
        let (held, start) = (std::mem::take(&mut self.held), output.len());
        let decoder: &mut dyn Read = match self.compression {
            Compression::Gzip => &mut GzDecoder::new(&held[PREFIX..]),
            Compression::Deflate => &mut ZlibDecoder::new(&held[PREFIX..]),
        };
        output.extend([0; PREFIX]);
        let length =
            decoder.take(MAX_MESSAGE as u64 + 1).read_to_end(output).map_err(|_| "a compressed message is broken")?;
        output[start + 1..start + PREFIX].copy_from_slice(&(length as u32).to_be_bytes());
        if output.len() > MAX_MESSAGE { Err(TOO_LARGE) } else { Ok(()) }
    }
}
