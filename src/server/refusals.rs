//! A refusal as an answer.

use bytes::Bytes;
use http::StatusCode;

use crate::a2a::error::{Dialect, grpc_trailers};
use crate::http::response::{Reason, Response, ResponseBody, explain, json_response, response};
use crate::model::Refusal;

pub fn refusal_response(refusal: &Refusal, dialect: &Dialect) -> Response {
    if let Dialect::Grpc(protocol) = dialect {
        let mut answer = response(StatusCode::OK, protocol.content_type(), ResponseBody::Whole(Bytes::new()));
        answer.headers_mut().extend(grpc_trailers(refusal));
        explain(&mut answer, refusal);
        return answer;
    }
    let mut response = json_response(refusal.status, &dialect.body(refusal));
    explain(&mut response, refusal);
    if !matches!(dialect, Dialect::Plain) {
        // The Go and the Python 0.3 SDK show the status line of an error, and never its body.
        let printable = refusal.sentence.chars().filter(|c| matches!(c, ' '..='~')).take(200);
        response.extensions_mut().insert(Reason(printable.collect()));
    }
    response
}
