//! What our own requests share, whichever version of HTTP carries them. Each is bounded in time and size.

use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt};
use http::{Request, Response};

pub const CONNECT_DEADLINE: Duration = Duration::from_secs(2);
const DEADLINE: Duration = Duration::from_secs(10);

/// Put among a request's extensions to give it longer than usual.
#[derive(Clone, Copy)]
pub struct Deadline(pub Duration);

impl Deadline {
    pub fn of<B>(request: &Request<B>) -> Self {
        request.extensions().get().copied().unwrap_or(Self(DEADLINE))
    }
}

/// Put among the extensions of a request that only reads. It is then sent again if its connection closes unanswered.
#[derive(Clone, Copy)]
pub struct Repeatable;

pub type Chunks = BoxStream<'static, Result<Bytes, String>>;

pub struct Failure {
    pub cause: String,
    /// False if the server got nothing of the request.
    pub was_sent: bool,
}

/// The error is a short cause, with no address or header in it.
pub async fn read_whole(
    deadline: Deadline,
    answer: impl Future<Output = Result<Response<Chunks>, Failure>>,
    room: usize,
) -> Result<Response<Bytes>, String> {
    let mut body = Vec::new();
    let take = |chunk: &[u8]| {
        body.extend_from_slice(chunk);
        body.len() <= room
    };
    Ok(read(deadline, answer, room, take).await?.map(|()| body.into()))
}

/// Gives an answer's body to `take` as it comes, for as long as that says that `room` is enough.
pub async fn read(
    Deadline(limit): Deadline,
    answer: impl Future<Output = Result<Response<Chunks>, Failure>>,
    room: usize,
    mut take: impl FnMut(&[u8]) -> bool,
) -> Result<Response<()>, String> {
    let exchange = async {
        let (head, mut body) = answer.await.map_err(|failure| failure.cause)?.into_parts();
        while let Some(chunk) = body.next().await {
            if !take(&chunk?) {
                return Err(format!("its answer is over {room} bytes"));
            }
        }
        Ok(Response::from_parts(head, ()))
    };
    tokio::time::timeout(limit, exchange).await.map_err(|_| format!("no answer in {} s", limit.as_secs()))?
}
