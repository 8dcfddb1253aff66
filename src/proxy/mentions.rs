//! Searches a request to a plain agent's own route for the UUIDs of other people's sessions.

use std::collections::HashSet;
use std::io::Write;

use flate2::write::{DeflateDecoder, MultiGzDecoder, ZlibDecoder};

use super::body::Body;
use super::media::Compression;
use super::other_routes::{BodySearch, OtherRoute, with_remedy};
use crate::a2a::disguise::CallDetector;
use crate::a2a::route::A2aPath;
use crate::a2a::{Endpoint, Version};
use crate::backend::{A2aServer, Voice};
use crate::model::{Caller, Subject};
use crate::policy::{self, Denial};
use crate::refusal::Refusal;
use crate::target::Target;
use crate::uuids::{self, Search, Utf8, Uuid};

/// How many UUIDs are gathered before they are looked up.
pub const BATCH: usize = 4096;
/// The most in one request. A body of 64 MiB that is nothing but UUIDs has fewer. A SHA-1 counts as nine.
pub const MAX_UUIDS: usize = 2_000_000;
/// How many times its own size a compressed body may inflate to, once it is past `FREE_INFLATION`.
const MAX_RATIO: u64 = 100;
const FREE_INFLATION: u64 = 64 << 20;
/// Deflate makes at most a thousand bytes of one, so this bounds what is inflated at once.
const INFLATE_STEP: usize = 256;

/// Who is asking, for the policy.
pub struct Mentions<'a> {
    pub server: &'a A2aServer,
    pub caller: &'a Caller,
    /// The link, if the request goes on as its owner.
    pub lent: Option<Subject>,
}

impl<'a> Mentions<'a> {
    async fn check(&self, uuids: impl IntoIterator<Item = Uuid>) -> Result<(), Refusal> {
        let claims =
            self.server.sessions.claims(&Vec::from_iter(uuids.into_iter().filter(uuids::is_distinctive))).await?;
        let others = claims.values().find(|claim| !policy::may_mention(self.caller, self.lent.as_ref(), claim));
        let Some(claim) = others else { return Ok(()) };
        // So that an operator can tell what to release.
        tracing::info!(session = claim.session.as_str(), owner = claim.owner.as_str(), "a claim shuts a route");
        Err(Denial::NotYoursOnOtherRoute.into())
    }

    /// Checks all that has been read. Returns the search if the rest of the body must still pass it.
    pub async fn check_request(
        self,
        route: OtherRoute,
        target: &Target,
        voice: impl Fn() -> Voice,
        body: &mut Body,
    ) -> Result<Option<Box<BodyCheck<'a>>>, Refusal> {
        // Of a lent request's query, only A2A's own parameters go on.
        if let Some(query) = target.query.as_ref().filter(|_| self.lent.is_none()) {
            self.check(uuids::within(query.as_bytes())).await?;
        }
        let (server, is_whole) = (self.server, matches!(body, Body::Held(..)));
        let may_be_endpoint = route.may_be_endpoint;
        let is_endpoint =
            || async { may_be_endpoint && server.endpoints.discover(&endpoint_at(target), &voice()).await };
        if route.path
            && let Err(refusal) = self.check(uuids::within(target.path.as_bytes())).await
            && !is_endpoint().await
        {
            return Err(refusal);
        }
        let (Some(search), Body::Held(spool, _) | Body::Started(spool)) = (route.body, body) else { return Ok(None) };
        let passes_at_endpoint = search.passes_at_endpoint;
        let mut check = Box::new(BodyCheck::new(self, search));
        let searched = async {
            while let Some(chunk) = spool.next_chunk().await? {
                check.read(&chunk).await?;
            }
            check.pass(&[], is_whole).await
        };
        if let Err(refusal) = searched.await
            && !(passes_at_endpoint && is_endpoint().await)
        {
            return Err(refusal);
        }
        spool.rewind().await?;
        Ok((!is_whole).then_some(check))
    }
}

/// The JSON-RPC endpoint that a call, or a request for a card, is about.
fn endpoint_at(target: &Target) -> Endpoint {
    let endpoint = A2aPath::Other.endpoint(target, Version::V0_3);
    let directory = target.path.strip_suffix("/.well-known/agent-card.json");
    Endpoint { path: directory.unwrap_or(&target.path).to_owned(), ..endpoint }
}

/// One reading of a body as UTF-8.
struct Text {
    search: Search,
    call: CallDetector,
}

impl Text {
    fn new(is_form: bool) -> Self {
        Self { search: Search::default(), call: CallDetector::new(is_form) }
    }

    fn feed(&mut self, chunk: &[u8], found: &mut HashSet<Uuid>) {
        let unescaped = self.search.feed(chunk, found);
        self.call.feed(chunk, &unescaped);
    }
}

/// A body as it is, and as UTF-16 or UTF-32 if it starts like that.
struct Readings {
    as_it_is: Text,
    wide: Option<(Utf8, Text)>,
    /// The first bytes, until there are enough to tell.
    start: Option<Vec<u8>>,
}

impl Readings {
    fn new(is_form: bool) -> Self {
        Self { as_it_is: Text::new(is_form), wide: None, start: Some(Vec::new()) }
    }

    fn feed(&mut self, chunk: &[u8], found: &mut HashSet<Uuid>) {
        self.as_it_is.feed(chunk, found);
        self.start.iter_mut().for_each(|start| start.extend_from_slice(chunk));
        let start = self.start.take_if(|start| start.len() >= 4);
        if let Some(start) = &start {
            self.wide = Utf8::from_wide(start).map(|utf8| (utf8, Text::new(false)));
        }
        if let Some((utf8, text)) = &mut self.wide {
            text.feed(&utf8.convert(start.as_deref().unwrap_or(chunk)), found);
        }
    }

    fn texts(&mut self) -> impl Iterator<Item = &mut Text> {
        std::iter::once(&mut self.as_it_is).chain(self.wide.as_mut().map(|(_, text)| text))
    }
}

enum Inflater {
    Gzip(MultiGzDecoder<Vec<u8>>),
    Zlib(ZlibDecoder<Vec<u8>>),
    Bare(DeflateDecoder<Vec<u8>>),
}

impl Inflater {
    fn inflate(&mut self, chunk: &[u8]) -> std::io::Result<Vec<u8>> {
        let run = |decoder: &mut dyn Write| decoder.write_all(chunk).and_then(|()| decoder.flush());
        Ok(std::mem::take(match self {
            Self::Gzip(decoder) => run(decoder).map(|()| decoder.get_mut())?,
            Self::Zlib(decoder) => run(decoder).map(|()| decoder.get_mut())?,
            Self::Bare(decoder) => run(decoder).map(|()| decoder.get_mut())?,
        }))
    }
}

pub struct BodyCheck<'a> {
    mentions: Mentions<'a>,
    search: BodySearch,
    /// A server may ignore `Content-Encoding`, so the bytes as they came are always one reading.
    raw: Readings,
    inflated: Option<(Inflater, Readings)>,
    found: HashSet<Uuid>,
    looked_up: usize,
    /// How many bytes came, and how many they inflated to.
    sizes: (u64, u64),
}

impl<'a> BodyCheck<'a> {
    fn new(mentions: Mentions<'a>, search: BodySearch) -> Self {
        let raw = Readings::new(search.is_form);
        Self { mentions, search, raw, inflated: None, found: HashSet::new(), looked_up: 0, sizes: (0, 0) }
    }

    /// Succeeds if the body may go on up to the end of `chunk`.
    pub async fn pass(&mut self, chunk: &[u8], is_last: bool) -> Result<(), Refusal> {
        self.read(chunk).await?;
        let inflated = self.inflated.iter_mut().flat_map(|(_, readings)| readings.texts());
        for text in self.raw.texts().chain(inflated) {
            if let Some(refusal) = self.search.if_call.as_ref().filter(|_| text.call.could_be_call()) {
                return Err(refusal.clone());
            }
            if is_last {
                text.search.finish(&mut self.found);
            }
        }
        self.look_up().await
    }

    async fn read(&mut self, chunk: &[u8]) -> Result<(), Refusal> {
        if let (Some(compression), Some(first)) = (self.search.compression, chunk.first()) {
            let inflater = || match compression {
                Compression::Gzip => Inflater::Gzip(MultiGzDecoder::new(Vec::new())),
                // Clients send both under the name deflate.
                Compression::Deflate if first & 0x0f == 8 => Inflater::Zlib(ZlibDecoder::new(Vec::new())),
                Compression::Deflate => Inflater::Bare(DeflateDecoder::new(Vec::new())),
            };
            self.inflated.get_or_insert_with(|| (inflater(), Readings::new(self.search.is_form)));
        }
        for piece in chunk.chunks(if self.inflated.is_some() { INFLATE_STEP } else { usize::MAX }) {
            self.raw.feed(piece, &mut self.found);
            self.inflate(piece).map_err(with_remedy)?;
            if self.found.len() >= BATCH {
                self.look_up().await?;
            }
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    fn inflate(&mut self, piece: &[u8]) -> Result<(), Refusal> {
        let Some((inflater, readings)) = &mut self.inflated else { return Ok(()) };
        let text = inflater.inflate(piece);
        let text = text.map_err(|_| Refusal::ambiguous("The request body is not what its Content-Encoding says."))?;
        self.sizes = (self.sizes.0 + piece.len() as u64, self.sizes.1 + text.len() as u64);
        if self.sizes.1 > FREE_INFLATION.max(self.sizes.0 * MAX_RATIO) {
            let sentence = format!("The request body inflates to over 64 MiB and over {MAX_RATIO} times its size.");
            return Err(Refusal::new(http::StatusCode::PAYLOAD_TOO_LARGE, "body_too_large", sentence));
        }
        readings.feed(&text, &mut self.found);
        Ok(())
    }

    async fn look_up(&mut self) -> Result<(), Refusal> {
        self.looked_up += self.found.len();
        if self.looked_up > MAX_UUIDS {
            let sentence = format!("The request body holds over {MAX_UUIDS} runs of digits that could be UUIDs.");
            return Err(with_remedy(Refusal::bad_request("too_many_ids", sentence)));
        }
        self.mentions.check(std::mem::take(&mut self.found)).await
    }
}
