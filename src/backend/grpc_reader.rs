//! Reads as much of a gRPC call as classifying it takes.

use async_trait::async_trait;
use bytes::Bytes;
use pingora_core::protocols::http::ServerSession;

use super::classified::{BodyCheck, Classified, GrpcCall, Inspection};
use super::reader::{Body, RequestReader};
use crate::a2a::grpc::call::{CallReader, invalid, unreadable};
use crate::a2a::grpc::methods::Method;
use crate::a2a::protobuf::reader::{Event, Reader};
use crate::a2a::protobuf::schema::ANYTHING;
use crate::http::body;
use crate::http::grpc::{PREFIX, Protocol, is_protobuf};
use crate::http::grpc_web::TextDecoder;
use crate::http::spool::Spool;
use crate::model::{Intent, Refusal, Subject};

/// The length of a larger one could begin a JSON document in UTF-16.
const MAX_MESSAGE: u64 = 128 << 20;
const MAX_SMALL_MESSAGE: u64 = 64 * 1024;
/// In one call. Each has an answer, which costs memory while its client does not read.
const MAX_SMALL_MESSAGES: usize = 1000;

impl<'a> RequestReader<'a> {
    /// Whether the head is that of a call which can be read in one way only.
    pub fn is_plain_grpc(&self) -> bool {
        let request = self.request;
        request.method() == http::Method::POST
            && request.target.query.is_none()
            && is_protobuf(request.headers())
            && self.media().compression() == Ok(None)
    }

    async fn hold(
        &self,
        client: &mut ServerSession,
        protocol: Protocol,
        mut inspect: impl FnMut(&[u8]) -> Result<(), Refusal>,
    ) -> Result<Spool, Refusal> {
        let (mut text, mut spool) = (TextDecoder::default(), self.new_spool());
        let decode = |chunk: Bytes| {
            let chunk = if protocol == Protocol::WebText { text.feed(&chunk)? } else { chunk };
            inspect(&chunk).map(|()| chunk)
        };
        let limit = self.limits.max_body;
        if !body::fill_decoded(client, &mut spool, Bytes::new(), limit.saturating_add(PREFIX as u64), decode).await? {
            return Err(Refusal::too_large(limit));
        }
        text.finish().map(|()| spool)
    }

    pub async fn read_a2a_call(
        &self,
        client: &mut ServerSession,
        call: GrpcCall,
        method: &'static Method,
    ) -> Result<Classified<'a>, Refusal> {
        let mut reader = CallReader::new(method, self.limits.max_body.min(MAX_MESSAGE));
        let spool = self.hold(client, call.protocol, |chunk| reader.feed(chunk)).await?;
        let (intent, slots) = reader.finish()?;
        let grpc = Some(GrpcCall { method: Some(method), ..call });
        Ok(Classified { grpc, ..Classified::new(intent, Body::Protobuf(spool, slots.into())) })
    }

    /// For a call that has nothing to do with any session, whatever is in it.
    pub async fn pass_call(&self, client: &mut ServerSession, call: GrpcCall) -> Result<Classified<'a>, Refusal> {
        let body = match (call.protocol, call.goes_as_grpc) {
            (_, false) => return Ok(Classified::unread(Intent::default())),
            (Protocol::WebText, true) => {
                Body::Protobuf(self.hold(client, call.protocol, |_| Ok(())).await?, Box::default())
            }
            (Protocol::Grpc | Protocol::Web, true) => Body::Unread(Bytes::new()),
        };
        Ok(Classified { grpc: Some(call), ..Classified::new(Intent::default(), body) })
    }

    /// The same for as long as it is small messages in protobuf. Some servers take JSON-RPC on any path, whatever its type.
    pub async fn pass_small_call(&self, client: &mut ServerSession, call: GrpcCall) -> Result<Classified<'a>, Refusal> {
        let mut check = Box::new(SmallMessages { reader: Reader::new(&ANYTHING), count: 0 });
        if call.protocol == Protocol::Grpc {
            return Ok(Classified { inspection: Some(check), ..self.pass_call(client, call).await? });
        }
        let body = Body::Protobuf(self.hold(client, call.protocol, |chunk| check.feed(chunk)).await?, Box::default());
        Ok(Classified { grpc: Some(call), ..Classified::new(Intent::default(), body) })
    }
}

struct SmallMessages {
    reader: Reader,
    count: usize,
}

impl SmallMessages {
    fn feed(&mut self, chunk: &[u8]) -> Result<(), Refusal> {
        let mut is_large = false;
        let read = self.reader.feed(chunk, |event| {
            if let Event::Begin(span) = event {
                is_large |= span.length() > MAX_SMALL_MESSAGE;
                self.count += 1;
            }
        });
        if self.count > MAX_SMALL_MESSAGES {
            return Err(invalid(format_args!("has over {MAX_SMALL_MESSAGES} messages")));
        }
        if is_large { Err(Refusal::too_large(MAX_SMALL_MESSAGE)) } else { read.map_err(unreadable) }
    }
}

#[async_trait]
impl<'a> Inspection<'a> for SmallMessages {
    async fn run(
        self: Box<Self>,
        _: Option<Subject>,
        _: &mut Body,
    ) -> Result<Option<Box<dyn BodyCheck + 'a>>, Refusal> {
        Ok(Some(self))
    }
}

#[async_trait]
impl BodyCheck for SmallMessages {
    async fn pass(&mut self, chunk: &[u8], _is_last: bool) -> Result<(), Refusal> {
        self.feed(chunk)
    }
}
