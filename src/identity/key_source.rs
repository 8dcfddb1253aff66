//! Fetches an issuer's keys, by way of redirects and of the proxy that the environment names.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use reqwest::redirect::{Attempt, Policy};
use reqwest::{Client, ClientBuilder};
use serde_json::Value;

use super::signature::Key;
use crate::http::client::CONNECT_DEADLINE;
use crate::http::tls::{certificates_in, client_config, system_roots};
use crate::runtime::secret_file::read_secret;

const MAX_DOCUMENT: usize = 1 << 20;
const MAX_REDIRECTS: usize = 5;
const DEADLINE: Duration = Duration::from_secs(10);

/// Its files are read for each fetch, as Kubernetes rotates them.
pub struct KeySource {
    pub issuer: String,
    /// Without it, the keys are found by OIDC discovery.
    pub jwks_url: Option<String>,
    pub token_file: Option<PathBuf>,
    /// Certificates to trust beside the system's.
    pub ca_file: Option<PathBuf>,
}

fn follow(attempt: Attempt<'_>, has_token: bool) -> reqwest::redirect::Action {
    let was_secure = attempt.previous().iter().any(|url| url.scheme() == "https");
    let is_elsewhere = attempt.previous().iter().any(|url| url.origin() != attempt.url().origin());
    match attempt.previous().len() {
        count if count > MAX_REDIRECTS => attempt.error("it redirects too often"),
        _ if was_secure && attempt.url().scheme() != "https" => attempt.error("it redirects from https to http"),
        _ if has_token && is_elsewhere => attempt.error("it redirects to another host, where our token must not go"),
        _ => attempt.follow(),
    }
}

impl KeySource {
    pub fn client(&self) -> Result<ClientBuilder> {
        let own = self.ca_file.as_deref().map(certificates_in).transpose()?;
        let is_plain =
            [Some(&self.issuer), self.jwks_url.as_ref()].iter().flatten().all(|url| !url.starts_with("https:"));
        let mut roots = match system_roots() {
            Err(_) if own.is_some() || is_plain => rustls::RootCertStore::empty(),
            roots => roots?,
        };
        roots.add_parsable_certificates(own.into_iter().flatten());
        let builder = Client::builder().tls_backend_preconfigured(client_config(roots)?).user_agent("share-proxy");
        let has_token = self.token_file.is_some();
        Ok(builder
            .redirect(Policy::custom(move |attempt| follow(attempt, has_token)))
            .referer(false)
            .connect_timeout(CONNECT_DEADLINE)
            .timeout(DEADLINE))
    }

    pub async fn fetch(&self) -> Result<Arc<[Key]>> {
        let outcome = self.fetch_with(self.client()?.build()?).await;
        let names =
            ["HTTPS_PROXY", "HTTP_PROXY", "ALL_PROXY"].into_iter().flat_map(|name| [name.into(), name.to_lowercase()]);
        match outcome {
            // An issuer inside the cluster is easily forgotten in NO_PROXY.
            Err(error) if names.filter_map(std::env::var_os).any(|value| !value.is_empty()) => {
                let direct = self.fetch_with(self.client()?.no_proxy().build()?).await;
                direct.map_err(|direct| anyhow!("{error:#}; and without a proxy, {direct:#}"))
            }
            outcome => outcome,
        }
    }

    async fn fetch_with(&self, client: Client) -> Result<Arc<[Key]>> {
        let url = match &self.jwks_url {
            Some(url) => url.clone(),
            None => {
                let discovery = format!("{}/.well-known/openid-configuration", self.issuer.trim_end_matches('/'));
                let document = self.get(&client, &discovery).await?;
                ensure!(document["issuer"] == self.issuer, "its discovery document calls it {}", document["issuer"]);
                let url = document["jwks_uri"].as_str().context("its discovery document has no jwks_uri")?;
                ensure!(!self.issuer.starts_with("https:") || url.starts_with("https:"), "its jwks_uri is not https");
                url.to_owned()
            }
        };
        let set = self.get(&client, &url).await?;
        // One key of a kind that we cannot use must not spoil the others.
        let keys: Arc<[Key]> = set["keys"].as_array().into_iter().flatten().filter_map(Key::of).collect();
        ensure!(!keys.is_empty(), "its key set has no public signing key");
        Ok(keys)
    }

    async fn get(&self, client: &Client, url: &str) -> Result<Value> {
        let mut request = client.get(url);
        if let Some(file) = &self.token_file {
            request = request.bearer_auth(read_secret(file)?);
        }
        let failed = |error: reqwest::Error| anyhow!("{url}: {}", root_cause(&error));
        let (mut answer, mut body) = (request.send().await.map_err(failed)?, Vec::new());
        while let Some(chunk) = answer.chunk().await.map_err(failed)? {
            body.extend_from_slice(&chunk);
            ensure!(body.len() <= MAX_DOCUMENT, "{url}: its answer is over 1 MiB");
        }
        let json = serde_json::from_slice(&body).ok().filter(|_| answer.status().is_success());
        json.with_context(|| format!("{url} gave HTTP {} and no usable JSON", answer.status().as_u16()))
    }
}

fn root_cause(mut error: &(dyn std::error::Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
