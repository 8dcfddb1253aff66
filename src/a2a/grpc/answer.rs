//! A gRPC answer as JSON-RPC would give it: one document, or for a stream one event for each message.

use super::methods::Method;
use crate::a2a::protobuf::json::JsonWriter;
use crate::a2a::protobuf::reader::{Event, ReadError, Reader};
use crate::http::grpc::Code;
use crate::model::Refusal;

pub fn unreadable_answer(error: ReadError) -> Refusal {
    Refusal::backend_error(format!("The backend's answer {error}."))
}

pub struct JsonAnswer {
    reader: Reader,
    writer: JsonWriter,
    /// What stands before and after each document.
    frame: (&'static str, &'static str),
}

impl JsonAnswer {
    pub fn new(method: &Method) -> Self {
        let frame = if method.streams() { ("data: ", "\n\n") } else { ("", "") };
        Self { reader: Reader::new(method.answer), writer: JsonWriter::new(), frame }
    }

    pub fn feed(&mut self, chunk: &[u8]) -> Result<Vec<u8>, ReadError> {
        let Self { reader, writer, frame: (before, after) } = self;
        reader.feed(chunk, |event| {
            if let Event::Begin(_) = event {
                writer.json.extend([before, r#"{"result":"#].concat().bytes());
            }
            writer.take(event);
            if let Event::End(_) = event {
                writer.json.extend(["}", after].concat().bytes());
            }
        })?;
        Ok(std::mem::take(&mut writer.json))
    }

    /// What stands for its status. `None` if the call broke off, so that the agent may have more to say.
    pub fn finish(&self, code: Code) -> Option<Vec<u8>> {
        self.reader.finish().ok()?;
        let code = match code {
            Code::OK => return Some(Vec::new()),
            Code::NOT_FOUND => -32001,
            Code::CANCELLED | Code::DEADLINE_EXCEEDED | Code::UNAVAILABLE | Code::RESOURCE_EXHAUSTED => return None,
            Code::UNKNOWN | Code::INTERNAL | Code::DATA_LOSS | Code::ABORTED | Code::ALREADY_EXISTS => -32603,
            _ => -32602,
        };
        Some(format!(r#"{}{{"error":{{"code":{code}}}}}{}"#, self.frame.0, self.frame.1).into())
    }
}
