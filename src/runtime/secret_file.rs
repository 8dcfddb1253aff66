//! Reads a file that holds one secret, as editors and `echo` leave it.

use anyhow::Context;

pub fn read_secret(path: &std::path::Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = String::from_utf8(bytes).ok().filter(|text| !text.contains('\0'));
    let text = text.with_context(|| format!("{} is not UTF-8 text; save it as UTF-8", path.display()))?;
    let secret = text.trim_start_matches('\u{feff}').trim();
    anyhow::ensure!(!secret.is_empty(), "{} is empty", path.display());
    anyhow::ensure!(!secret.contains(['\n', '\r']), "{} must hold one line", path.display());
    Ok(secret.to_owned())
}
