//! The frames and trailers of a gRPC answer, between what the backend speaks and what the client does.

use bytes::Bytes;
use http::{HeaderMap, header};
use pingora_core::protocols::http::ServerSession;
use pingora_http::ResponseHeader;

use super::cors::Readers;
use super::exchange::Exchange;
use crate::a2a::grpc::answer::{JsonAnswer, unreadable_answer};
use crate::backend::GrpcCall;
use crate::http::grpc::{self, Code, Protocol};
use crate::http::grpc_inflate::Inflater;
use crate::http::grpc_web::{Frames, as_text, trailer_frame};
use crate::model::{Refusal, Token};

pub struct GrpcAnswer {
    call: GrpcCall,
    /// Set if the backend speaks gRPC-Web.
    received: Option<Frames>,
    inflater: Option<Inflater>,
    sent: Frames,
    /// Set if anyone reads the messages.
    json: Option<JsonAnswer>,
}

impl GrpcAnswer {
    /// `None` for an error of HTTP's own, which passes as it is.
    pub async fn start(
        exchange: &Exchange<'_>,
        call: GrpcCall,
        head: &mut ResponseHeader,
    ) -> Result<Option<Self>, Refusal> {
        let expected = if call.goes_as_grpc { Protocol::Grpc } else { Protocol::Web };
        // Some servers declare no type where there is only a status.
        let is_grpc = Protocol::of(&head.headers).map_or(head.headers.contains_key(grpc::STATUS), |it| it == expected);
        if !head.status.is_success() || !is_grpc && call.method.is_none() {
            return Ok(None);
        } else if !is_grpc {
            return Err(Refusal::backend_error("The backend's answer is not gRPC. Check --grpc-upstream."));
        }
        if call.protocol != Protocol::Grpc {
            head.remove_header(&header::CONTENT_LENGTH);
            let _ = head.insert_header(header::CONTENT_TYPE, call.protocol.retype(&head.headers));
        }
        if call.protocol != Protocol::Grpc && call.goes_as_grpc {
            for (name, value) in &Box::pin(exchange.cors.headers(exchange.request.headers(), &Readers::OfBackend)).await
            {
                let _ = head.insert_header(name, value);
            }
        }
        let received = (!call.goes_as_grpc).then(Frames::default);
        let inflater = call.method.and_then(|_| Inflater::for_answer(&head.headers));
        if inflater.is_some() {
            head.remove_header(&grpc::ENCODING);
            head.remove_header(&header::CONTENT_LENGTH);
        }
        Ok(Some(Self { call, received, inflater, sent: Frames::default(), json: None }))
    }

    pub fn read_as_json(&mut self) {
        self.json = self.call.method.map(JsonAnswer::new);
    }

    /// What a chunk has of messages, and that as JSON if anyone reads it.
    pub fn feed(&mut self, mut chunk: Bytes) -> Result<(Bytes, Vec<u8>), Refusal> {
        if let Some(frames) = &mut self.received {
            chunk = frames.feed(chunk)?;
        }
        if let Some(inflater) = &mut self.inflater {
            chunk = inflater
                .feed(&chunk)
                .map_err(|cause| Refusal::backend_error(format!("The backend's answer cannot be read: {cause}.")))?;
        }
        let json = self.json.as_mut().map(|json| json.feed(&chunk)).transpose().map_err(unreadable_answer)?;
        Ok((chunk, json.unwrap_or_default()))
    }

    pub fn trailers_in_body(&self) -> Option<HeaderMap> {
        self.received.as_ref()?.trailers()
    }

    /// What stands for the status in JSON. `None` if the call broke off.
    pub fn last_json(&self, code: Option<Code>) -> Option<Vec<u8>> {
        self.json.as_ref().map_or(Some(Vec::new()), |json| json.finish(code?))
    }

    pub fn for_client(&mut self, chunk: Bytes) -> Bytes {
        let _ = self.sent.feed(chunk.clone());
        if self.call.protocol == Protocol::WebText { as_text(&chunk) } else { chunk }
    }

    /// Whether trailers would not be taken for the rest of a message.
    pub fn can_end(&self) -> bool {
        self.sent.is_between_messages()
    }

    pub async fn end(&self, client: &mut ServerSession, trailers: HeaderMap) -> pingora_core::Result<()> {
        match self.call.protocol {
            Protocol::Grpc => client.write_response_trailers(trailers).await,
            Protocol::Web => client.write_response_body(trailer_frame(&trailers), true).await,
            Protocol::WebText => client.write_response_body(as_text(&trailer_frame(&trailers)), true).await,
        }
    }
}

/// An error may quote the conversation. Its message is masked, and any other trailer that has a token is dropped.
pub async fn mask_trailers(exchange: &Exchange<'_>, trailers: &mut HeaderMap) -> Result<(), Refusal> {
    let long = trailers.iter().filter(|(_, value)| value.len() >= Token::LENGTH);
    for (name, text) in Vec::from_iter(long.map(|(name, value)| (name.clone(), grpc::text_of(name, value)))) {
        let masked = exchange.sharing.mask(text.clone()).await?;
        if masked == text {
            continue;
        }
        trailers.remove(&name);
        if name == grpc::MESSAGE {
            // Clients reject details whose message is another.
            trailers.remove(grpc::DETAILS);
            trailers.extend(grpc::message(&masked).map(|masked| (grpc::MESSAGE, masked)));
        }
    }
    Ok(())
}
