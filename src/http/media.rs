//! What a request's headers say of its body.

use http::{HeaderMap, header};

use crate::model::Refusal;

/// The starts of the charsets in which ASCII is itself, or is UTF-16 or UTF-32.
const READABLE_CHARSETS: [&str; 16] = [
    "utf8",
    "utf16",
    "utf32",
    "usascii",
    "ascii",
    "iso8859",
    "latin",
    "windows125",
    "cp125",
    "shiftjis",
    "sjis",
    "euc",
    "gb",
    "big5",
    "koi8",
    "binary",
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Deflate,
}

#[derive(Clone, Copy)]
pub struct Media<'a>(pub &'a HeaderMap);

impl Media<'_> {
    fn content_type(self) -> String {
        let value = self.0.get(header::CONTENT_TYPE).map(|value| value.as_bytes());
        String::from_utf8_lossy(value.unwrap_or_default()).to_ascii_lowercase()
    }

    pub fn essence(self) -> String {
        self.content_type().split(';').next().unwrap_or_default().trim().to_owned()
    }

    pub fn is_json(self) -> bool {
        self.essence().ends_with("json")
    }

    pub fn is_form(self) -> bool {
        self.essence() == "application/x-www-form-urlencoded"
    }

    pub fn is_multipart(self) -> bool {
        self.essence().starts_with("multipart/")
    }

    /// Without their hyphens and underscores.
    fn charsets(self) -> Vec<String> {
        let content_type = self.content_type();
        let charsets = content_type.split(';').filter_map(|parameter| parameter.trim().strip_prefix("charset"));
        charsets.map(|charset| charset.replace(['=', ' ', '"', '-', '_'], "")).collect()
    }

    /// Refuses an encoding that we cannot undo.
    pub fn compression(self) -> Result<Option<Compression>, Refusal> {
        if self.0.get_all(header::CONTENT_TYPE).iter().count() > 1 {
            return Err(Refusal::ambiguous("The header Content-Type is given twice."));
        }
        let names = self.0.get_all(header::CONTENT_ENCODING).iter().map(|name| name.as_bytes().to_ascii_lowercase());
        let names: Vec<Vec<u8>> = names.filter(|name| name != b"identity").collect();
        match names.iter().map(Vec::as_slice).collect::<Vec<_>>()[..] {
            [] => Ok(None),
            [b"gzip" | b"x-gzip"] => Ok(Some(Compression::Gzip)),
            [b"deflate"] => Ok(Some(Compression::Deflate)),
            _ => Err(Refusal::ambiguous("A request body with this Content-Encoding cannot be inspected.")),
        }
    }

    /// For a body that is read as JSON. Some servers decode by the declared charset, and others take UTF-8 regardless.
    pub fn check_plain_utf8(self) -> Result<(), Refusal> {
        if self.compression()?.is_some() {
            return Err(Refusal::ambiguous("A compressed call cannot be inspected. Send it without Content-Encoding."));
        }
        if self.charsets().iter().any(|charset| charset != "utf8") {
            return Err(Refusal::ambiguous("A JSON request body must be in UTF-8, and declare no other charset."));
        }
        Ok(())
    }

    /// For a body that is only searched.
    pub fn check_searchable(self) -> Result<(), Refusal> {
        let is_readable = |charset: &String| READABLE_CHARSETS.iter().any(|start| charset.starts_with(start));
        let all_readable = self.charsets().iter().all(is_readable);
        all_readable
            .then_some(())
            .ok_or_else(|| Refusal::ambiguous("A request body in this charset cannot be inspected."))
    }
}
