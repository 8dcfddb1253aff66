//! Masks the live tokens in what a visitor is shown. One of them could open more than their own link does.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::hex_runs::{HexRuns, Run, TOKEN};
use crate::a2a::grpc::answer::unreadable_answer;
use crate::a2a::protobuf::reader::Reader;
use crate::a2a::protobuf::schema::Schema;
use crate::model::{Refusal, TokenEnd};
use crate::store::Store;

/// As long as a token, so that an answer keeps its length.
const MASK: &[u8; TOKEN] = b"MASKED-SHARE-TOKEN-XXXXXXXXXXXXXXXXXXXXXXXXXXXXX";
/// The most that is held back while a token may be going on.
const MAX_HELD: usize = 256 * 1024;
/// After this many look-ups in one answer, a token is looked for only at the ends of a longer run of digits.
const THOROUGH_LOOKUPS: usize = 20_000;

/// What an answer is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Framing {
    Document,
    Events,
    /// Events that may begin in the middle of what the agent is saying.
    Subscription,
}

pub struct TokenMask {
    store: Arc<Store>,
    runs: HexRuns,
    /// Set if the answer is not JSON.
    protobuf: Option<Reader>,
    held: BytesMut,
    /// Where `held` starts in the answer.
    offset: u64,
    lookups: usize,
}

impl TokenMask {
    pub fn new(store: Arc<Store>, framing: Framing) -> Self {
        let runs = HexRuns::new(framing != Framing::Document, framing == Framing::Subscription);
        Self { store, runs, protobuf: None, held: BytesMut::new(), offset: 0, lookups: 0 }
    }

    /// For gRPC's messages of this schema.
    pub fn in_protobuf(self, schema: &'static Schema) -> Self {
        Self { protobuf: Some(Reader::new(schema)), ..self }
    }

    /// Returns what can be passed on now.
    pub async fn feed(&mut self, chunk: Bytes, is_last: bool) -> Result<Bytes, Refusal> {
        match &mut self.protobuf {
            Some(reader) => reader.feed(&chunk, |event| self.runs.take(event)).map_err(unreadable_answer)?,
            None => self.runs.feed(&chunk),
        }
        let (runs, doubtful) = self.runs.findings();
        let open = self.runs.open_since().filter(|_| !is_last && self.held.len() + chunk.len() <= MAX_HELD);
        if self.held.is_empty() && runs.is_empty() && doubtful.is_empty() && open.is_none() {
            self.offset += chunk.len() as u64;
            return Ok(chunk);
        }
        self.held.extend_from_slice(&chunk);
        doubtful.into_iter().for_each(|at| self.overwrite(at, b'X'));
        if !runs.is_empty() {
            Box::pin(self.mask(&runs)).await?;
        }
        let ready = open.map_or(self.held.len(), |at| at.saturating_sub(self.offset) as usize);
        self.offset += ready as u64;
        let ready = self.held.split_to(ready).freeze();
        if self.held.is_empty() {
            // An idle stream keeps no buffer.
            self.held = BytesMut::new();
        }
        Ok(ready)
    }

    async fn mask(&mut self, runs: &[Run]) -> Result<(), Refusal> {
        let thorough = self.lookups < THOROUGH_LOOKUPS;
        let ends: HashSet<TokenEnd> =
            runs.iter().flat_map(|run| run.candidates(thorough)).map(|(end, _)| end).collect();
        self.lookups += ends.len();
        let live = self.store.live_token_ends(ends).await?;
        for run in runs.iter().filter(|_| !live.is_empty()) {
            for (_, start) in run.candidates(thorough).filter(|(end, _)| live.contains(end)) {
                run.token_at(start).for_each(|(index, at)| self.overwrite(at, MASK[index]));
            }
        }
        Ok(())
    }

    fn overwrite(&mut self, at: u64, with: u8) {
        if let Some(byte) = at.checked_sub(self.offset).and_then(|at| self.held.get_mut(at as usize)) {
            *byte = with;
        }
    }
}

/// The whole of a JSON document.
async fn mask_bytes(store: &Arc<Store>, json: &[u8]) -> Result<Vec<u8>, Refusal> {
    let (mut mask, mut output) = (TokenMask::new(Arc::clone(store), Framing::Document), Vec::with_capacity(json.len()));
    for chunk in json.chunks(MAX_HELD / 4).chain([&[][..]]) {
        output.extend_from_slice(&mask.feed(Bytes::copy_from_slice(chunk), chunk.is_empty()).await?);
    }
    Ok(output)
}

/// Masks a value by way of its JSON.
pub async fn mask_value<T: Serialize + DeserializeOwned>(store: &Arc<Store>, value: T) -> Result<T, Refusal> {
    let unreadable = |_| Refusal::internal("The conversation could not be checked for share tokens.");
    let json = serde_json::to_vec(&value).map_err(unreadable)?;
    let masked = mask_bytes(store, &json).await?;
    if masked == json { Ok(value) } else { serde_json::from_slice(&masked).map_err(unreadable) }
}

/// Also masks the start of a token with which the text breaks off.
pub async fn mask_text(store: &Arc<Store>, text: String) -> Result<String, Refusal> {
    #[derive(Serialize, Deserialize)]
    struct Piece {
        text: String,
    }
    Ok(mask_value(store, Piece { text }).await?.text)
}
