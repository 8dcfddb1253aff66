//! A file that holds one secret, which may be replaced while we run.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::lock::lock;
use super::text_file::read_text;

const READ_EVERY: Duration = Duration::from_secs(1);

pub fn read_secret(path: &Path) -> Result<String> {
    let text = read_text(path)?;
    let secret = text.trim();
    ensure!(!secret.is_empty(), "{} is empty", path.display());
    ensure!(!secret.contains(['\n', '\r']), "{} must hold one line", path.display());
    Ok(secret.to_owned())
}

/// For a secret that requests need, so that not each of them reads the file.
pub struct SecretFile<T> {
    path: PathBuf,
    parse: fn(String) -> Result<T>,
    last: Mutex<(T, Instant)>,
}

impl<T: Clone> SecretFile<T> {
    pub fn open(path: &Path, parse: fn(String) -> Result<T>) -> Result<Self> {
        Ok(Self { path: path.into(), parse, last: Mutex::new((parse(read_secret(path)?)?, Instant::now())) })
    }

    /// While the file is missing or half written, its last secret serves.
    pub fn get(&self) -> T {
        let mut last = lock(&self.last);
        if last.1.elapsed() >= READ_EVERY {
            match read_secret(&self.path).and_then(self.parse) {
                Ok(secret) => last.0 = secret,
                Err(error) => tracing::warn!(cause = format!("{error:#}"), "keeping a file's last secret"),
            }
            last.1 = Instant::now();
        }
        last.0.clone()
    }
}
