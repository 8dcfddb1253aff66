//! One issuer of JWTs, and its keys as they rotate.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http::{Request, StatusCode, header};
use jsonwebtoken::errors::ErrorKind;
use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use jsonwebtoken::{DecodingKey, Validation};
use serde::de::IgnoredAny;
use serde_json::Value;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout};

use super::claims::invalid_bearer;
use crate::http::client::HttpClient;
use crate::model::Refusal;
use crate::runtime::secret_file::read_secret;

const REFRESH_INTERVAL: Duration = Duration::from_secs(300);
/// The shortest time between fetches, however many unknown keys are named.
const FETCH_GAP: Duration = Duration::from_secs(1);
/// How long a request waits for the keys to be fetched.
const FETCH_WAIT: Duration = Duration::from_secs(3);
/// How long the last keys serve while the issuer cannot be reached.
const STALE_AFTER: Duration = Duration::from_secs(24 * 3600);
/// How far ahead of ours an issuer's clock may be, in seconds. Expiry gets no such allowance.
const CLOCK_SKEW: u64 = 60;

struct Key {
    id: Option<String>,
    key: DecodingKey,
}

#[derive(Clone, Default)]
struct Keys {
    keys: Arc<[Key]>,
    fetched: Option<Instant>,
    /// When the last finished attempt began.
    tried: Option<Instant>,
    failure: Option<String>,
}

impl Keys {
    fn named(&self, id: Option<&String>) -> impl Iterator<Item = &Key> {
        let fresh = self.fetched.is_some_and(|at| at.elapsed() < STALE_AFTER);
        self.keys.iter().filter(move |key| fresh && (id.is_none() || key.id.is_none() || key.id.as_ref() == id))
    }
}

pub struct Issuer {
    name: String,
    audiences: Vec<String>,
    keys: watch::Receiver<Keys>,
    wanted: Arc<Notify>,
}

impl Issuer {
    /// Without `jwks_url`, the keys are found by OIDC discovery.
    pub fn start(
        name: String,
        audiences: Vec<String>,
        jwks_url: Option<String>,
        token_file: Option<PathBuf>,
        client: HttpClient,
    ) -> Self {
        let (sender, keys) = watch::channel(Keys::default());
        let wanted = Arc::new(Notify::new());
        tokio::spawn(Source { name: name.clone(), jwks_url, token_file, client }.run(sender, Arc::clone(&wanted)));
        Self { name, audiences, keys, wanted }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub async fn verify(&self, token: &str) -> Result<(), Refusal> {
        let header = jsonwebtoken::decode_header(token)
            .map_err(|_| invalid_bearer("it is unsigned, or its algorithm is unknown"))?;
        let mut validation = Validation::new(header.alg);
        validation.set_issuer(&[&self.name]);
        validation.set_audience(&self.audiences);
        validation.set_required_spec_claims(&["exp", "iss", "aud"]);
        (validation.validate_nbf, validation.leeway) = (true, CLOCK_SKEW);
        // `None` if no key signed it. A key never serves an algorithm of another family.
        let verdict = |keys: &Keys| {
            keys.named(header.kid.as_ref()).find_map(|Key { key, .. }| {
                let Err(error) = jsonwebtoken::decode::<IgnoredAny>(token, key, &validation) else {
                    return Some(Ok(()));
                };
                Some(Err(invalid_bearer(match error.kind() {
                    ErrorKind::ExpiredSignature => "it has expired",
                    ErrorKind::ImmatureSignature => "it is not valid yet",
                    ErrorKind::InvalidAudience => "it is meant for another audience",
                    ErrorKind::MissingRequiredClaim(_) => "it has no expiry or no audience",
                    _ => return None,
                })))
            })
        };

        let known = self.keys.borrow().clone();
        if let Some(verdict) = verdict(&known) {
            return verdict;
        }
        if header.kid.is_none() || !known.named(header.kid.as_ref()).any(|key| key.id.is_some()) {
            return verdict(&self.fetch_again().await?)
                .unwrap_or_else(|| Err(invalid_bearer("no key of its issuer signed it")));
        }
        Err(invalid_bearer("its signature is wrong"))
    }

    pub async fn try_keys(&self) -> anyhow::Result<()> {
        match self.keys.clone().wait_for(|keys| keys.tried.is_some()).await?.failure.clone() {
            Some(cause) => anyhow::bail!(
                "cannot fetch the keys of {}: {cause}. Check its address, --jwks-url and --issuer-ca-file.",
                self.name
            ),
            None => Ok(()),
        }
    }

    /// The keys as the issuer has them now: it may just have added one.
    async fn fetch_again(&self) -> Result<Keys, Refusal> {
        let (asked, mut keys) = (Some(Instant::now()), self.keys.clone());
        self.wanted.notify_one();
        match timeout(FETCH_WAIT, keys.wait_for(|keys| keys.tried >= asked)).await {
            Ok(Ok(keys)) if keys.fetched >= asked => Ok(keys.clone()),
            _ => Err(Refusal::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "issuer_unavailable",
                "The issuer's keys cannot be fetched, so the bearer token cannot be checked. Try again shortly.",
            )),
        }
    }
}

struct Source {
    name: String,
    jwks_url: Option<String>,
    token_file: Option<PathBuf>,
    client: HttpClient,
}

impl Source {
    async fn run(self, sender: watch::Sender<Keys>, wanted: Arc<Notify>) {
        loop {
            let began = Some(Instant::now());
            let outcome = self.fetch().await;
            sender.send_modify(|known| {
                (known.tried, known.failure) = (began, outcome.as_ref().err().cloned());
                match outcome {
                    Ok(keys) => (known.keys, known.fetched) = (keys, began),
                    Err(cause) => tracing::warn!(issuer = self.name, cause, "cannot fetch an issuer's keys"),
                }
            });
            sleep(FETCH_GAP).await;
            let _ = timeout(REFRESH_INTERVAL, wanted.notified()).await;
        }
    }

    async fn fetch(&self) -> Result<Arc<[Key]>, String> {
        let url = match &self.jwks_url {
            Some(url) => url.clone(),
            None => {
                let discovery = format!("{}/.well-known/openid-configuration", self.name.trim_end_matches('/'));
                let document = self.get(&discovery).await?;
                if document["issuer"] != self.name {
                    return Err(format!("its discovery document calls it {}", document["issuer"]));
                }
                let url = document["jwks_uri"].as_str().ok_or("its discovery document has no jwks_uri")?;
                if self.name.starts_with("https:") && !url.starts_with("https:") {
                    return Err("its jwks_uri is not https".into());
                }
                url.to_owned()
            }
        };
        let set = self.get(&url).await?;
        // One key of a kind that we cannot use must not spoil the others.
        let keys: Arc<[Key]> = set["keys"].as_array().into_iter().flatten().filter_map(signing_key).collect();
        if keys.is_empty() { Err("its key set has no public signing key".into()) } else { Ok(keys) }
    }

    async fn get(&self, url: &str) -> Result<Value, String> {
        let mut request = Request::get(url).header(header::USER_AGENT, "share-proxy");
        // Read each time, as Kubernetes rotates it.
        if let Some(file) = &self.token_file {
            let token = read_secret(file).map_err(|error| format!("{error:#}"))?;
            request = request.header(header::AUTHORIZATION, format!("Bearer {token}"));
        }
        let request = request.body(Bytes::new()).map_err(|_| format!("{url} cannot be requested"))?;
        let answer = self.client.send(request).await.map_err(|cause| format!("{url}: {cause}"))?;
        let json = serde_json::from_slice(answer.body()).ok().filter(|_| answer.status().is_success());
        json.ok_or_else(|| format!("{url} gave HTTP {} and no usable JSON", answer.status().as_u16()))
    }
}

/// A symmetric key in a public set would let anyone sign.
fn signing_key(json: &Value) -> Option<Key> {
    let jwk: Jwk = serde_json::from_value(json.clone()).ok()?;
    let signs = matches!(jwk.common.public_key_use, None | Some(PublicKeyUse::Signature));
    if !signs || matches!(jwk.algorithm, AlgorithmParameters::OctetKey(_)) {
        return None;
    }
    Some(Key { key: DecodingKey::from_jwk(&jwk).ok()?, id: jwk.common.key_id })
}
