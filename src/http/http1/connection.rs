//! One request and its answer on a connection. It holds no buffer while it waits.

use std::cell::RefCell;
use std::future::poll_fn;
use std::io::Write;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::future::poll_immediate;
use http::{Method, StatusCode, header};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::time::timeout;

use super::answer::{AnswerReader, Piece};
use crate::http::body::STALL_DEADLINE;
use crate::http::dialer::Stream;
use crate::http::head::Head;

/// Up to this much of a body leaves in one write with its head.
const GATHERED: usize = 16 * 1024;

thread_local! {
    /// Reads land here, and only what has come is copied out.
    static LANDING: RefCell<Box<[u8]>> = RefCell::new(vec![0; 64 * 1024].into());
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Broken {
    /// Before a byte of the answer had come.
    Unanswered,
    Closed,
    Invalid,
}

impl Broken {
    pub fn cause(self) -> &'static str {
        match self {
            Self::Unanswered | Self::Closed => "it closed the connection",
            Self::Invalid => "its answer is not valid HTTP",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Body {
    /// With how much of it is left.
    Sized(u64),
    Chunked,
    /// After a switch of protocols.
    Tunnel,
    Sent,
    Failed,
}

pub struct Connection {
    pub(super) stream: Stream,
    pub(super) address: SocketAddr,
    pub(super) is_reused: bool,
    unsent: Vec<u8>,
    /// Whether [`Self::advance`] has more to send.
    is_sending: bool,
    body: Body,
    is_tunnel: bool,
    answer: AnswerReader,
}

impl Connection {
    pub(super) fn new(stream: Stream, address: SocketAddr, is_reused: bool) -> Self {
        Self {
            stream,
            address,
            is_reused,
            unsent: Vec::new(),
            is_sending: false,
            body: Body::Failed,
            is_tunnel: false,
            answer: AnswerReader::new(false, false),
        }
    }

    /// It goes out with the next [`Self::flush`].
    pub fn begin(&mut self, head: &Head<'_>, keeps_spelling: bool) {
        let length = head
            .get(&header::CONTENT_LENGTH)
            .map(|length| length.to_str().ok()?.split(',').next()?.trim().parse().ok());
        self.body = match (head.get(&header::TRANSFER_ENCODING), length) {
            (Some(_), None) => Body::Chunked,
            (None, None) => Body::Sized(0),
            (None, Some(Some(length))) => Body::Sized(length),
            _ => return,
        };
        let body = if let Body::Sized(length) = self.body { length.min(GATHERED as u64) as usize } else { 0 };
        self.unsent.reserve(512 + body);
        head.write_as_http_1(&mut self.unsent);
        self.answer = AnswerReader::new(head.method == Method::HEAD, keeps_spelling);
    }

    /// False once the server has stopped taking the request. It may have answered all the same.
    pub fn is_intact(&self) -> bool {
        self.body != Body::Failed
    }

    pub fn is_tunnel(&self) -> bool {
        self.is_tunnel
    }

    pub fn is_sending(&self) -> bool {
        self.is_sending
    }

    /// Says whether the chunk is to be sent. Nothing beyond the declared length ever is.
    fn begin_chunk(&mut self, chunk: &[u8]) -> bool {
        match &mut self.body {
            _ if chunk.is_empty() => return false,
            Body::Sized(left) if *left >= chunk.len() as u64 => *left -= chunk.len() as u64,
            Body::Chunked => drop(write!(self.unsent, "{:x}\r\n", chunk.len())),
            Body::Tunnel => {}
            _ => self.body = Body::Failed,
        }
        self.is_intact()
    }

    fn end_chunk(&mut self) {
        if self.body == Body::Chunked {
            self.unsent.extend_from_slice(b"\r\n");
        }
    }

    pub async fn write(&mut self, chunk: &[u8]) {
        if !self.begin_chunk(chunk) {
            return;
        }
        if self.unsent.len() + chunk.len() <= GATHERED {
            self.unsent.extend_from_slice(chunk);
        } else {
            self.flush().await;
            self.send(chunk).await;
        }
        self.end_chunk();
    }

    /// It goes out during [`Self::advance`], since a server may not read until we have read what it is writing.
    pub fn queue(&mut self, chunk: &[u8], ends_body: bool) {
        if self.begin_chunk(chunk) {
            self.unsent.extend_from_slice(chunk);
            self.end_chunk();
        }
        if ends_body {
            self.end_body();
        }
        self.is_sending = self.is_intact() && !self.unsent.is_empty();
    }

    pub fn give_up_sending(&mut self) {
        (self.body, self.unsent, self.is_sending) = (Body::Failed, Vec::new(), false);
    }

    fn poll_send(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let stream = Pin::new(&mut self.stream);
        if self.unsent.is_empty() {
            match ready!(stream.poll_flush(context)) {
                Ok(()) => (self.unsent, self.is_sending) = (Vec::new(), false),
                Err(_) => self.give_up_sending(),
            }
        } else {
            match ready!(stream.poll_write(context, &self.unsent)) {
                Ok(sent @ 1..) => drop(self.unsent.drain(..sent)),
                _ => self.give_up_sending(),
            }
        }
        Poll::Ready(())
    }

    pub fn end_body(&mut self) {
        if self.body == Body::Chunked {
            self.unsent.extend_from_slice(b"0\r\n\r\n");
        }
        self.body =
            if matches!(self.body, Body::Chunked | Body::Sized(0) | Body::Sent) { Body::Sent } else { Body::Failed };
    }

    pub async fn flush(&mut self) {
        let unsent = std::mem::take(&mut self.unsent);
        self.send(&unsent).await;
    }

    async fn send(&mut self, bytes: &[u8]) {
        if bytes.is_empty() || self.body == Body::Failed {
            return;
        }
        // It stays so if this is dropped halfway.
        let (body, stream) = (std::mem::replace(&mut self.body, Body::Failed), &mut self.stream);
        let mut sending = std::pin::pin!(async { stream.write_all(bytes).await.and(stream.flush().await) });
        let sent = match poll_immediate(&mut sending).await {
            Some(sent) => sent.is_ok(),
            None => Box::pin(timeout(STALL_DEADLINE, sending)).await.is_ok_and(|sent| sent.is_ok()),
        };
        self.body = if sent { body } else { Body::Failed };
    }

    /// The next piece of the answer, and whether it is the last. Nothing is lost if this is dropped. It has no deadline:
    /// an agent may think for as long as its client will wait.
    pub async fn read(&mut self) -> Result<(Piece, bool), Broken> {
        loop {
            if let Some(read) = self.advance().await? {
                return Ok(read);
            }
        }
    }

    /// The same, if it has come already.
    pub fn at_hand(&mut self) -> Result<Option<(Piece, bool)>, Broken> {
        let piece = self.answer.next().map_err(|_| Broken::Invalid)?;
        if matches!(&piece, Some(Piece::Head(head)) if head.status == StatusCode::SWITCHING_PROTOCOLS) {
            (self.body, self.is_tunnel) = (Body::Tunnel, true);
        }
        Ok(piece.map(|piece| (piece, self.answer.is_done())))
    }

    /// The same, or `None` once some of what is queued has been sent, or cannot be.
    pub async fn advance(&mut self) -> Result<Option<(Piece, bool)>, Broken> {
        loop {
            if let Some(read) = self.at_hand()? {
                return Ok(Some(read));
            }
            let read = poll_fn(|context| {
                if self.is_sending && self.poll_send(context).is_ready() {
                    return Poll::Ready(None);
                }
                LANDING.with_borrow_mut(|landing| {
                    let mut buffer = ReadBuf::new(landing);
                    let read = ready!(Pin::new(&mut self.stream).poll_read(context, &mut buffer));
                    if !buffer.filled().is_empty() {
                        self.answer.feed(buffer.filled());
                    }
                    Poll::Ready(Some(read.map(|()| buffer.filled().len())))
                })
            });
            let Some(read) = read.await else { return Ok(None) };
            match read {
                Ok(1..) => {}
                Ok(0) if self.answer.close() => {}
                // Few servers close TLS properly.
                Err(error) if error.kind() == std::io::ErrorKind::UnexpectedEof && self.answer.close() => {}
                _ => return Err(if self.answer.has_heard() { Broken::Closed } else { Broken::Unanswered }),
            }
        }
    }

    /// `None` unless it can take another request. Else the server's own limit on that, if it has given one.
    pub(super) fn keep_alive(&self) -> Option<Option<Duration>> {
        self.answer.keep_alive().filter(|_| self.body == Body::Sent && self.unsent.is_empty() && !self.is_sending)
    }
}
