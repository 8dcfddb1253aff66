//! Passcodes: hashed slowly, off the threads that serve, and checked once for each unlock.

use std::sync::Arc;
use std::time::Duration;

use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use argon2::{Algorithm, Argon2, Params, Version};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use moka::future::Cache;
use ring::hmac;
use ring::rand::SystemRandom;
use tokio::sync::Semaphore;

use crate::model::{Caller, PasscodeHash, Rate, Refusal};
use crate::policy::{Candidate, Denial};
use crate::runtime::quota::Quota;
use crate::store::{CACHE_ENTRIES, Store};

pub const MAX_LENGTH: usize = 128;
/// argon2id with 7 MiB and five passes: the least memory among OWASP's equivalent settings.
const MEMORY_KIB: u32 = 7 * 1024;
const PASSES: u32 = 5;
/// How long a hash waits for its turn. One runs at a time, which bounds memory and CPU.
const QUEUE_DEADLINE: Duration = Duration::from_secs(5);
/// How many may wait: about a second's worth.
const QUEUE_LENGTH: u64 = 64;
/// A link is under attack once all its guessers together have used this many allowances.
const CROWD: i64 = 10;
/// How many allowances the guests in one /24 or /48 have together.
const NEIGHBOURS: i64 = 5;

const TICKET: &[u8] = b"unlocked";

/// What a request offers for a link's passcode.
#[derive(Clone, Copy, Default)]
pub struct Proof<'a> {
    pub passcode: Option<&'a str>,
    pub tickets: &'a [&'a str],
}

/// Keyed by the hash, whose salt never leaves the database. So every replica can check a ticket,
/// none can be made from the passcode, and a new passcode voids them all.
fn ticket_key(hash: &PasscodeHash) -> hmac::Key {
    hmac::Key::new(hmac::HMAC_SHA256, hash.0.as_bytes())
}

/// What a guest's browser keeps in place of the passcode.
pub fn ticket(hash: &PasscodeHash) -> String {
    URL_SAFE_NO_PAD.encode(hmac::sign(&ticket_key(hash), TICKET))
}

pub struct Passcodes {
    store: Arc<Store>,
    rate: Rate,
    queue: Arc<Quota>,
    turn: Arc<Semaphore>,
    /// Right answers, by a keyed digest of who gave which. A guest sends theirs each time.
    proven: Cache<Box<[u8]>, ()>,
    key: hmac::Key,
}

impl Passcodes {
    pub fn new(store: Arc<Store>, rate: Rate) -> anyhow::Result<Self> {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &SystemRandom::new());
        Ok(Self {
            store,
            rate,
            queue: Quota::new(QUEUE_LENGTH, 1),
            turn: Arc::new(Semaphore::new(1)),
            proven: Cache::builder().max_capacity(CACHE_ENTRIES).time_to_idle(Duration::from_secs(3600)).build(),
            key: key.map_err(|_| anyhow::anyhow!("the system's random number generator failed"))?,
        })
    }

    async fn slowly<T: Send + 'static>(
        &self,
        caller: &Caller,
        work: impl FnOnce() -> Option<T> + Send + 'static,
    ) -> Result<T, Refusal> {
        let busy = || Refusal::rate_limited("passcodes being checked right now", 5);
        let _place = self.queue.take_one(caller.holder()).ok_or_else(busy)?;
        let turn = tokio::time::timeout(QUEUE_DEADLINE, Arc::clone(&self.turn).acquire_owned()).await;
        let turn = turn.map_err(|_| busy())?;
        let done = tokio::task::spawn_blocking(move || (work(), drop(turn)).0).await;
        done.ok().flatten().ok_or_else(|| Refusal::internal("The passcode could not be hashed."))
    }

    pub async fn hash(&self, caller: &Caller, passcode: String) -> Result<PasscodeHash, Refusal> {
        self.slowly(caller, move || {
            let argon2 =
                Argon2::new(Algorithm::Argon2id, Version::V0x13, Params::new(MEMORY_KIB, PASSES, 1, None).ok()?);
            Some(PasscodeHash(argon2.hash_password(passcode.as_bytes()).ok()?.to_string().into()))
        })
        .await
    }

    /// The link's passcode, if it has one and the caller knows it: they give it now, or gave it before.
    pub async fn unlock(
        &self,
        caller: &Caller,
        candidate: &Candidate,
        proof: Proof<'_>,
    ) -> Result<Option<PasscodeHash>, Refusal> {
        let (link, Some(hash)) = (candidate.link().id, candidate.passcode()) else { return Ok(None) };
        if let Some(user) = &caller.user
            && self.store.has_unlocked(link, user, hash).await?
        {
            return Ok(Some(hash.clone()));
        }
        let valid = |ticket: &&str| {
            URL_SAFE_NO_PAD.decode(ticket).is_ok_and(|tag| hmac::verify(&ticket_key(hash), TICKET, &tag).is_ok())
        };
        if proof.tickets.iter().any(valid) {
            return Ok(Some(hash.clone()));
        }
        let Some(given) = proof.passcode else { return Ok(None) };
        // The guesser is part of the key, or this cache would answer guesses that the throttle never sees.
        let guesser = caller
            .user
            .as_ref()
            .map_or_else(|| format!("at {}", caller.network(32, 64)), |user| format!("as {}", user.as_str()));
        let proof = hmac::sign(&self.key, [&*hash.0, &guesser, given].join("\0").as_bytes());
        let check = self.check(caller, candidate, hash, &guesser, given);
        self.proven.try_get_with(proof.as_ref().into(), check).await.map_err(Arc::unwrap_or_clone)?;
        if let Some(user) = &caller.user {
            self.store.add_unlock(link, user, hash).await?;
        }
        Ok(Some(hash.clone()))
    }

    /// Each guesser has an allowance of their own, so nobody can use up another's. When a crowd
    /// is guessing it shrinks to one try, which is all that someone who knows the passcode needs.
    async fn check(
        &self,
        caller: &Caller,
        candidate: &Candidate,
        hash: &PasscodeHash,
        guesser: &str,
        given: &str,
    ) -> Result<(), Refusal> {
        let (link, what) = (candidate.link(), "wrong passcodes");
        // Guests are a crowd of their own, which so cannot squeeze those who are signed in.
        let everyone = format!(
            "passcode {}.{} {}",
            link.id,
            link.revision,
            if caller.user.is_some() { "users" } else { "guests" }
        );
        let mut keys = vec![format!("{everyone} {guesser}"), everyone.clone()];
        // Counted before the check, or guesses made at once would all get through.
        let tries = self.store.limit(&keys[0], self.rate, what).await?;
        if caller.user.is_none() {
            // Whoever has one address often has all its neighbours.
            keys.push(format!("{everyone} near {}", caller.network(24, 48)));
            self.store.limit(&keys[2], Rate { count: self.rate.count * NEIGHBOURS, ..self.rate }, what).await?;
        }
        let crowd = self.store.hit(&everyone, self.rate.window).await?;
        if tries.hits > 1 && crowd.hits > self.rate.count * CROWD {
            return Err(Refusal::rate_limited(what, tries.seconds_left.min(crowd.seconds_left)));
        }
        let (hash, given) = (hash.clone(), given.to_owned());
        let verify = move || {
            let hash = PasswordHash::new(&hash.0).ok()?;
            Some(given.len() <= MAX_LENGTH && Argon2::default().verify_password(given.as_bytes(), &hash).is_ok())
        };
        match self.slowly(caller, verify).await {
            Ok(false) => Err(Denial::WrongPasscode.into()),
            outcome => self.store.take_back(&keys).await.and(outcome.map(drop)),
        }
    }
}
