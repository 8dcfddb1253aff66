//! A request's path and query, decoded once for everyone who checks them.

use std::borrow::Cow;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::model::Refusal;

/// The longest path and query together, in bytes.
const MAX_TARGET: usize = 16 * 1024;

#[derive(Clone, Debug)]
pub struct Target {
    /// The path as it came.
    pub path: String,
    /// The query as it came, without the `?`.
    pub query: Option<String>,
    /// The decoded, non-empty segments between the path's literal slashes. `None` if they are as the path has them.
    decoded: Option<Vec<String>>,
    /// The path as the most lenient server would cut it, where servers disagree.
    lenient: Option<Vec<String>>,
}

impl Target {
    pub fn parse(raw: &[u8]) -> Result<Self, Refusal> {
        let invalid = |sentence| Refusal::bad_request("invalid_path", sentence);
        if raw.len() > MAX_TARGET {
            return Err(invalid("The path and query are longer than 16 KiB."));
        }
        let raw = std::str::from_utf8(raw)
            .ok()
            .filter(|raw| raw.starts_with('/') && !raw.contains('#'))
            .ok_or_else(|| invalid("The request target must be a UTF-8 path with no fragment."))?;
        let (path, query) = match raw.split_once('?') {
            Some((path, query)) => (path, Some(query.to_owned())),
            None => (raw, None),
        };
        let mut target = Self { path: path.to_owned(), query, decoded: None, lenient: None };
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"%\\;".contains(&byte);
        if !path.bytes().all(is_plain) || path.as_bytes().windows(2).any(|pair| pair == b"//") {
            let segments = cut(path)
                .map(decode)
                .collect::<Option<Vec<String>>>()
                .ok_or_else(|| invalid("The path has a broken percent-encoding or a control character."))?;
            let disputed = path.contains("//") || segments.iter().any(|segment| segment.contains(['/', '\\', ';']));
            target.lenient = disputed.then(|| cut_leniently(&segments));
            target.decoded = Some(segments);
        }
        let mut every_segment = target.segments().into_iter().chain(target.lenient_segments().into_iter().flatten());
        if every_segment.any(|segment| segment == "." || segment == "..") {
            return Err(Refusal::ambiguous("The path has a dot segment, which servers resolve differently."));
        }
        Ok(target)
    }

    pub fn segments(&self) -> Vec<&str> {
        let mut segments = Vec::with_capacity(8);
        match &self.decoded {
            Some(decoded) => segments.extend(decoded.iter().map(String::as_str)),
            None => segments.extend(cut(&self.path)),
        }
        segments
    }

    /// The path and the query.
    pub fn as_bytes(&self) -> Cow<'_, [u8]> {
        match &self.query {
            Some(query) => [&self.path, "?", query].concat().into_bytes().into(),
            None => self.path.as_bytes().into(),
        }
    }

    /// The other reading of a path with `//`, `;`, `\` or an encoded slash.
    pub fn lenient_segments(&self) -> Option<Vec<&str>> {
        Some(self.lenient.as_ref()?.iter().map(String::as_str).collect())
    }

    pub fn parameters(&self) -> impl Iterator<Item = (Cow<'_, str>, Cow<'_, str>)> {
        form_urlencoded::parse(self.query.as_deref().unwrap_or_default().as_bytes())
    }

    pub fn parameter(&self, name: &str) -> Option<Cow<'_, str>> {
        self.parameters().find(|(key, _)| key == name).map(|(_, value)| value)
    }

    /// Puts `value`, or nothing, in place of all the parameters of this name, if there are any.
    pub fn replace_parameter(&mut self, name: &str, value: Option<&str>) {
        let is_named = |pair: &&str| form_urlencoded::parse(pair.as_bytes()).any(|(key, _)| key == name);
        let (named, others): (Vec<&str>, Vec<&str>) =
            self.query.iter().flat_map(|query| query.split('&')).partition(is_named);
        if named.is_empty() {
            return;
        }
        let replacement = value.map(|value| format!("{name}={}", encode_segment(value)));
        self.query = Some([others, replacement.as_deref().into_iter().collect()].concat().join("&"))
            .filter(|query| !query.is_empty());
    }
}

impl std::fmt::Display for Target {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.path)?;
        self.query.iter().try_for_each(|query| write!(f, "?{query}"))
    }
}

/// The pieces between slashes that are not empty. `str::split` is slow on so few bytes.
fn cut(path: &str) -> impl Iterator<Item = &str> {
    let mut start = 0;
    path.as_bytes().split(|byte| *byte == b'/').filter_map(move |piece| {
        let range = start..start + piece.len();
        start = range.end + 1;
        path.get(range).filter(|piece| !piece.is_empty())
    })
}

fn decode(segment: &str) -> Option<String> {
    let mut escapes = segment.split('%').skip(1);
    let whole = escapes.all(|rest| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2);
    let text = percent_decode_str(segment).decode_utf8().ok()?;
    (whole && !text.chars().any(char::is_control)).then(|| text.into_owned())
}

/// Go and Starlette decode before they split, Node takes `\` for `/`, and Java drops `;parameters`.
fn cut_leniently(segments: &[String]) -> Vec<String> {
    segments
        .iter()
        .flat_map(|segment| segment.split(['/', '\\']))
        .filter_map(|piece| piece.split(';').next())
        .filter(|piece| !piece.is_empty())
        .map(str::to_owned)
        .collect()
}

/// Whether `segments` lie at or under `path`, which has no encoding.
pub fn starts_with(segments: &[&str], path: &str) -> bool {
    let mut segments = segments.iter();
    path.as_bytes()
        .split(|byte| *byte == b'/')
        .skip(1)
        .all(|wanted| segments.next().is_some_and(|it| it.as_bytes() == wanted))
}

/// Makes `text` one segment of a path that we build.
pub fn encode_segment(text: &str) -> String {
    const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn segments_are_decoded_and_the_raw_path_is_kept() {
        let target = Target::parse(b"/api/%73essions/a%20b/?x=%31&x=2").unwrap();
        assert_eq!(target.segments(), ["api", "sessions", "a b"]);
        assert_eq!(target.lenient_segments(), None);
        assert_eq!(target.path, "/api/%73essions/a%20b/");
        assert_eq!(target.parameter("x").as_deref(), Some("1"));
    }

    #[test]
    fn a_path_that_servers_cut_differently_has_a_second_reading() {
        for raw in ["/a//b", "/a%2Fb", "/a%5cb", "/a;v=1/b", "//a/b"] {
            let target = Target::parse(raw.as_bytes()).unwrap();
            assert_eq!(target.lenient_segments().unwrap(), ["a", "b"], "{raw}");
        }
    }

    #[test]
    fn dot_segments_and_broken_encodings_are_refused() {
        let bad = [
            "/a/../b",
            "/./a",
            "/a/%2e%2E/b",
            "/a%2f..%2fb",
            "/a/..;/b",
            "/a\\..\\b",
            "/a%",
            "/a%zz",
            "/%ff",
            "/a%00",
            "/a%0a",
            "/a#b",
            "*",
            "http://host/a",
        ];
        for raw in bad {
            assert_eq!(Target::parse(raw.as_bytes()).unwrap_err().status, 400, "{raw}");
        }
    }
}
