//! Holds a request body until it has been authorised: in memory if small, else in a nameless file.

use anyhow::Context;
use bytes::{Bytes, BytesMut};
use http::StatusCode;
use tokio::fs::File;
use tokio::io::{AsyncReadExt, AsyncSeekExt, AsyncWriteExt};

use crate::model::Refusal;
use crate::runtime::metrics::METRICS;
use crate::runtime::quota::Reservation;

/// The most that a body takes in memory, and the size in which a file is read back.
const CHUNK: usize = 64 * 1024;

pub fn check_directory() -> anyhow::Result<()> {
    tempfile::tempfile().map(drop).with_context(|| {
        let directory = std::env::temp_dir();
        format!("cannot write large request bodies to {}; set TMPDIR to a writable directory", directory.display())
    })
}

fn no_room(cause: impl std::fmt::Display) -> Refusal {
    let sentence = format!("There is no room to hold the request body for inspection ({cause}). Try again shortly.");
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "spool_full", sentence)
}

pub struct Spool {
    /// Of the disk space that all spools have.
    reservation: Reservation,
    /// The end of the body; what came before is in the file.
    memory: BytesMut,
    file: Option<File>,
    on_disk: u64,
    /// How much has been read back.
    position: u64,
}

impl Spool {
    pub fn new(reservation: Reservation) -> Self {
        Self { reservation, memory: BytesMut::new(), file: None, on_disk: 0, position: 0 }
    }

    pub fn length(&self) -> u64 {
        self.on_disk + self.memory.len() as u64
    }

    /// The whole body, if it is small enough to be in memory.
    pub fn in_memory(&self) -> Option<&[u8]> {
        self.file.is_none().then_some(&self.memory)
    }

    pub async fn push(&mut self, chunk: &[u8]) -> Result<(), Refusal> {
        if self.memory.len() + chunk.len() > CHUNK && !self.memory.is_empty() {
            self.spill().await?;
        }
        self.memory.extend_from_slice(chunk);
        Ok(())
    }

    async fn spill(&mut self) -> Result<(), Refusal> {
        let size = self.memory.len() as u64;
        self.on_disk += size;
        METRICS.spool_bytes.inc_by(size.cast_signed());
        if !self.reservation.grow(size) {
            return Err(no_room("--max-spool, or your share of it, is reached"));
        }
        let file = match &mut self.file {
            Some(file) => file,
            empty => empty.insert(File::from_std(tempfile::tempfile().map_err(|error| no_room(error.kind()))?)),
        };
        file.write_all(&self.memory).await.map_err(|error| no_room(error.kind()))?;
        self.memory.clear();
        Ok(())
    }

    /// Ends the writing, or a reading. A full disk shows here at the latest, before anything is sent.
    pub async fn rewind(&mut self) -> Result<(), Refusal> {
        self.position = 0;
        if let Some(file) = &mut self.file {
            file.flush().await.map_err(|error| no_room(error.kind()))?;
            file.rewind().await.map_err(|error| no_room(error.kind()))?;
        }
        Ok(())
    }

    pub async fn next_chunk(&mut self) -> Result<Option<Bytes>, Refusal> {
        if self.position == self.length() {
            return Ok(None);
        }
        let chunk = match &mut self.file {
            Some(file) if self.position < self.on_disk => {
                let mut chunk = BytesMut::with_capacity(CHUNK);
                let read = file.read_buf(&mut chunk).await.ok().filter(|&read| read > 0);
                read.ok_or_else(|| Refusal::internal("The spooled request body cannot be read back."))?;
                chunk.freeze()
            }
            _ => Bytes::copy_from_slice(&self.memory),
        };
        self.position += chunk.len() as u64;
        Ok(Some(chunk))
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        METRICS.spool_bytes.dec_by(self.on_disk.cast_signed());
    }
}
