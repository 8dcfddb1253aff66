//! A connection on which a small message's head and body leave in one write.
//!
//! What has been written goes out at the latest when the connection is next read, and the relay
//! reads both sides whenever it waits. So nothing is held back while there is nothing to add.

use std::io::Result;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use async_trait::async_trait;
use futures_util::FutureExt;
use pingora_core::protocols::raw_connect::ProxyDigest;
use pingora_core::protocols::{
    GetProxyDigest, GetSocketDigest, GetTimingDigest, Peek, Shutdown, SocketDigest, Ssl, Stream, TimingDigest, UniqueID,
};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufWriter, ReadBuf};

const BUFFER: usize = 4096;

pub trait Transport: AsyncRead + AsyncWrite + std::fmt::Debug + Unpin + Send + Sync + 'static {}

impl<S: AsyncRead + AsyncWrite + std::fmt::Debug + Unpin + Send + Sync + 'static> Transport for S {}

#[derive(Debug)]
pub struct Socket<S: Transport> {
    stream: BufWriter<S>,
    digest: Option<Arc<SocketDigest>>,
    unsent: bool,
    /// pingora flushes a request's head by itself, though its body is ready.
    ignores_flush: bool,
}

impl<S: Transport> Socket<S> {
    pub fn to_client(stream: S, digest: SocketDigest) -> Stream {
        let stream = BufWriter::with_capacity(BUFFER, stream);
        Box::new(Self { stream, digest: Some(digest.into()), unsent: false, ignores_flush: false })
    }

    pub fn to_backend(stream: S, version: http::Version) -> Stream {
        Box::new(Self {
            stream: BufWriter::with_capacity(BUFFER, stream),
            digest: None,
            unsent: false,
            ignores_flush: version != http::Version::HTTP_2,
        })
    }
}

impl<S: Transport> Drop for Socket<S> {
    /// An answer that breaks off is passed on as far as it came.
    fn drop(&mut self) {
        if !self.ignores_flush {
            self.stream.flush().now_or_never();
        }
    }
}

impl<S: Transport> AsyncRead for Socket<S> {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        // A peer that takes no more may still have answered, and a broken connection shows in the read.
        self.unsent = self.unsent && Pin::new(&mut self.stream).poll_flush(context).is_pending();
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<S: Transport> AsyncWrite for Socket<S> {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<Result<usize>> {
        self.unsent = true;
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        if self.ignores_flush { Poll::Ready(Ok(())) } else { Pin::new(&mut self.stream).poll_flush(context) }
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}

#[async_trait]
impl<S: Transport> Shutdown for Socket<S> {
    async fn shutdown(&mut self) {
        let _ = AsyncWriteExt::shutdown(&mut self.stream).await;
    }
}

impl<S: Transport> UniqueID for Socket<S> {
    /// Only pingora's own pool needs it.
    fn id(&self) -> i32 {
        0
    }
}

impl<S: Transport> GetSocketDigest for Socket<S> {
    fn get_socket_digest(&self) -> Option<Arc<SocketDigest>> {
        self.digest.clone()
    }
}

impl<S: Transport> GetTimingDigest for Socket<S> {
    fn get_timing_digest(&self) -> Vec<Option<TimingDigest>> {
        Vec::new()
    }
}

impl<S: Transport> GetProxyDigest for Socket<S> {
    fn get_proxy_digest(&self) -> Option<Arc<ProxyDigest>> {
        None
    }
}

impl<S: Transport> Ssl for Socket<S> {}

impl<S: Transport> Peek for Socket<S> {}
