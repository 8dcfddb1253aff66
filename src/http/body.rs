//! Takes a request's body from the client.

use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use http::header;
use pingora_core::ErrorType;
use pingora_core::protocols::http::ServerSession;
use tokio::time::timeout;

use super::spool::Spool;
use crate::model::Refusal;

/// How long a peer may send or take nothing in the middle of a body.
pub const STALL_DEADLINE: Duration = Duration::from_secs(60);
/// The largest body that our own routes take.
pub const MAX_OWN_BODY: u64 = 64 * 1024;
/// How much white space a body may start with before it is taken for JSON without more ado.
const SNIFF_LIMIT: usize = 4096;

/// After its first minute, a body that takes room in the spool must average this many bytes a second.
const MIN_RATE: u64 = 16 * 1024;

/// Reads into `spool` until the body ends, which makes this true, or the spool holds more than `limit`.
pub async fn fill(
    client: &mut ServerSession,
    spool: &mut Spool,
    start: Bytes,
    limit: u64,
    mut inspect: impl FnMut(&[u8]) -> Result<(), Refusal>,
) -> Result<bool, Refusal> {
    fill_decoded(client, spool, start, limit, |chunk| inspect(&chunk).map(|()| chunk)).await
}

/// The same, with what `decode` makes of each chunk.
pub async fn fill_decoded(
    client: &mut ServerSession,
    spool: &mut Spool,
    start: Bytes,
    limit: u64,
    mut decode: impl FnMut(Bytes) -> Result<Bytes, Refusal>,
) -> Result<bool, Refusal> {
    let (began, mut next) = (Instant::now(), Some(start));
    while let Some(chunk) = next {
        check_pace(began, spool.length())?;
        spool.push(&decode(chunk)?).await?;
        next = if spool.length() > limit { None } else { next_chunk(client).await? };
    }
    spool.rewind().await?;
    Ok(spool.length() <= limit)
}

/// Whether a server could parse a body that starts so as JSON, whatever its declared type.
/// Python also takes UTF-16, UTF-32 and a byte-order mark. `None` if it is too early to say.
pub fn may_be_json(start: &[u8]) -> Option<bool> {
    let first = start.iter().find(|byte| !b" \t\r\n\0\xef\xbb\xbf\xfe\xff".contains(byte))?;
    Some(matches!(first, b'{' | b'['))
}

pub async fn read_start(client: &mut ServerSession) -> Result<Bytes, Refusal> {
    let mut start = BytesMut::new();
    while may_be_json(&start).is_none() && start.len() < SNIFF_LIMIT {
        let Some(chunk) = next_chunk(client).await? else { break };
        start.extend_from_slice(&chunk);
    }
    Ok(start.freeze())
}

/// Reads the body of a request to one of our own routes.
pub async fn read_small(client: &mut ServerSession) -> Result<Bytes, Refusal> {
    read_whole(client, MAX_OWN_BODY).await
}

pub async fn read_whole(client: &mut ServerSession, limit: u64) -> Result<Bytes, Refusal> {
    check_declared_length(client, limit)?;
    let (began, mut body) = (Instant::now(), BytesMut::new());
    while let Some(chunk) = next_chunk(client).await? {
        body.extend_from_slice(&chunk);
        check_pace(began, body.len() as u64)?;
        if body.len() as u64 > limit {
            return Err(Refusal::too_large(limit));
        }
    }
    Ok(body.freeze())
}

fn check_pace(began: Instant, length: u64) -> Result<(), Refusal> {
    if began.elapsed() > STALL_DEADLINE + Duration::from_secs(length / MIN_RATE) { Err(too_slow()) } else { Ok(()) }
}

pub fn declared_length(client: &ServerSession) -> Option<u64> {
    client.get_header(header::CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse().ok())
}

pub fn check_declared_length(client: &ServerSession, limit: u64) -> Result<(), Refusal> {
    if declared_length(client).is_some_and(|length| length > limit) { Err(Refusal::too_large(limit)) } else { Ok(()) }
}

/// Tells a client that waits for it to send its body.
pub async fn invite_body(client: &mut ServerSession) -> Result<(), Refusal> {
    if client.get_header_bytes(header::EXPECT).eq_ignore_ascii_case(b"100-continue")
        && !client.is_http2()
        && client.response_written().is_none()
    {
        // pingora takes any head written before the body's end for an early answer, and closes after it.
        let keepalive = client.get_keepalive();
        client.write_continue_response().await.map_err(|_| Refusal::client_gone())?;
        client.set_keepalive(keepalive);
    }
    Ok(())
}

async fn next_chunk(client: &mut ServerSession) -> Result<Option<Bytes>, Refusal> {
    if client.is_body_done() {
        return Ok(None);
    }
    invite_body(client).await?;
    let chunk = match client.is_http2() {
        // pingora has no deadline there.
        true => timeout(STALL_DEADLINE, client.read_request_body()).await.map_err(|_| too_slow())?,
        false => client.read_request_body().await,
    };
    chunk.map_err(|error| match error.etype {
        ErrorType::ReadTimedout => too_slow(),
        _ => Refusal::bad_request("invalid_http", "The request body ended early, or its chunks are malformed."),
    })
}

fn too_slow() -> Refusal {
    let sentence = "The request body stalled for 60 s, or came at under 16 KiB a second.";
    Refusal::new(http::StatusCode::REQUEST_TIMEOUT, "timeout", sentence)
}

/// Whether a body may be too large for memory, so that reading it is a cost.
pub fn may_spool(client: &mut ServerSession) -> bool {
    client.get_header(header::TRANSFER_ENCODING).is_some()
        || is_unframed(client)
        || check_declared_length(client, MAX_OWN_BODY).is_err()
}

/// Whether it has a body of no stated length in HTTP/2, which needs no header to say where that ends.
pub fn is_unframed(client: &mut ServerSession) -> bool {
    client.is_http2() && !client.is_body_empty() && client.get_header(header::CONTENT_LENGTH).is_none()
}
