//! What a `redact` link leaves out: tool data, file contents, and whatever looks like a credential.

use std::ops::Range;
use std::sync::LazyLock;

use regex::bytes::{Regex, RegexBuilder};
use serde_json::Value;

use super::{Part, Role, Turn, is_running};

const MASK: &str = "[redacted]";

/// Where a pattern has a group, only the group is the secret.
const PATTERNS: [&str; 12] = [
    r"-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----(?s:.*?)(?:-----END [A-Z ]*-----|$)",
    r"eyJ[\w-]{6,}\.[\w-]{6,}\.[\w-]*",
    r"(?:^|[^A-Za-z0-9])((?:sk|pk|rk)[-_][\w-]{16,})|((?:sk-proj-|sk-ant-|[spr]k_live_)[\w-]{16,}|sk-[A-Za-z0-9]{32,})",
    r"(?:gh[pousr]_|github_pat_|glpat-|xox[abeprs]-|xapp-|hf_|npm_|pypi-|dop_v1_|hvs\.|ya29\.|SG\.)[\w.-]{16,}",
    r"(?:AKIA|ASIA)[A-Z0-9]{16}",
    r"AIza[\w-]{30,}",
    r"hooks\.slack\.com/services/([\w/]+)",
    // One of our own tokens, which would open another link.
    r"(?:^|[^0-9a-f])([0-9a-f]{48})(?:\b|[^0-9a-f])",
    r"(?i)\b(?:bearer|basic|token) +[`*'\x22]*([\w.~+/=-]*[0-9=][\w.~+/=-]{7,}|[\w.~+/=-]{7,}[0-9=][\w.~+/=-]*|[\w.~+/=-]{20,})",
    r"://[^\s/:@]*:([^\s/]+)@",
    r#"(?i)(?:passw(?:or)?d|passphrase|passcode|pwd|secret|token|credentials?|(?:api|access|private|account|secret)[_ -]?key)(?:[_-]\w+|(?-i:[A-Z]\w*))?["'`*]*[ \t]*(?:[:=]+>?[\s*]*|\|[ \t*]*)(?:"([^"\n]+)|'([^'\n]+)|`([^`\n]+)|([^\s"'`]+))"#,
    r"(?i)(?:--(?:password|token|api-key) +|[?&](?:sig|signature|x-amz-signature|key)=)([^\s&]+)",
];

/// `None` would mean a mistake in a pattern, and then everything is masked.
static CREDENTIALS: LazyLock<Option<Vec<Regex>>> =
    LazyLock::new(|| PATTERNS.iter().map(|pattern| RegexBuilder::new(pattern).unicode(false).build().ok()).collect());

fn matches(text: &[u8]) -> Vec<Range<usize>> {
    let Some(patterns) = &*CREDENTIALS else { return std::iter::once(0..text.len()).collect() };
    let matches = patterns.iter().flat_map(|pattern| pattern.captures_iter(text));
    matches.filter_map(|groups| groups.iter().flatten().last().map(|secret| secret.range())).collect()
}

/// The first byte that a reader sees, and how many bytes Markdown, JSON or a URL spends on it.
fn unescaped(text: &[u8]) -> Option<(u8, usize)> {
    let hex = |digit: &u8| char::from(*digit).to_digit(16).and_then(|value| u8::try_from(value).ok());
    Some(match text {
        [b'\\', b'n' | b'r' | b't', ..] => (b'\n', 2),
        [b'\\', mark, ..] if mark.is_ascii_punctuation() => (*mark, 2),
        [b'%', high, low, ..] => hex(high).zip(hex(low)).map_or((b'%', 1), |(high, low)| (high * 16 + low, 3)),
        _ => (*text.first()?, 1),
    })
}

/// Looks at the text as it is written, and as it is read.
fn secrets(text: &str) -> Vec<Range<usize>> {
    let mut found = matches(text.as_bytes());
    if text.contains(['\\', '%']) {
        let (mut read, mut starts, mut at) = (Vec::new(), Vec::new(), 0);
        while let Some((byte, width)) = unescaped(&text.as_bytes()[at..]) {
            read.push(byte);
            starts.push(at);
            at += width;
        }
        starts.push(at);
        found.extend(matches(&read).into_iter().map(|range| starts[range.start]..starts[range.end]));
    }
    found
}

fn masked(text: &str, mut hidden: Vec<Range<usize>>) -> String {
    hidden.sort_by_key(|range| range.start);
    let (mut output, mut done) = (String::new(), 0);
    for range in hidden.into_iter().filter(|range| !range.is_empty()) {
        if range.start >= done {
            output.push_str(&String::from_utf8_lossy(&text.as_bytes()[done..range.start]));
            output.push_str(MASK);
        }
        done = done.max(range.end);
    }
    output + &String::from_utf8_lossy(&text.as_bytes()[done..])
}

pub fn mask(text: &str) -> String {
    masked(text, secrets(text))
}

/// Masks texts that may be pieces of one, as a streaming agent leaves them.
fn mask_pieces(pieces: &mut [&mut String]) {
    let across = secrets(&pieces.iter().map(|piece| piece.as_str()).collect::<String>());
    let mut start = 0;
    for piece in pieces {
        let end = start + piece.len();
        let within = |at: usize| at.clamp(start, end) - start;
        let hidden = across.iter().map(|range| within(range.start)..within(range.end)).chain(secrets(piece)).collect();
        **piece = masked(piece, hidden);
        start = end;
    }
}

pub fn redacted(turn: &Turn) -> Turn {
    let mut turn = turn.clone();
    let (mut asked, mut answered) = (Vec::new(), Vec::new());
    for entry in &mut turn.entries {
        if let Some(name) = entry.initiated_by.as_mut().filter(|name| *name != "Guest") {
            *name = "Visitor".into();
        }
        for part in &mut entry.parts {
            match part {
                Part::Text { text } => if entry.role == Role::User { &mut asked } else { &mut answered }.push(text),
                Part::File { name, base64, url, media_type } => {
                    (*name, *base64, *url, *media_type) = (name.as_deref().map(mask), None, None, None);
                }
                Part::Data { data } => *data = Value::Null,
                Part::ToolCall { name, arguments: data }
                | Part::ToolResult { name, result: data }
                | Part::Confirmation { name, arguments: data } => (*name, *data) = (mask(name), Value::Null),
                Part::Decision { decision } => *decision = mask(decision),
            }
        }
    }
    // The word that is still being written may be the start of a key, too short yet to be recognised.
    if is_running(&turn.state) {
        for text in answered.iter_mut().rev() {
            text.truncate(text.trim_end_matches(|c: char| !c.is_whitespace()).len());
            if !text.is_empty() {
                break;
            }
        }
    }
    mask_pieces(&mut answered);
    asked.into_iter().for_each(|text| *text = mask(text));
    turn
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Put together here, so that no scanner takes this file for a leak.
    fn key(prefix: &str) -> String {
        format!("{prefix}{}", "A1B2C3D4".repeat(4))
    }

    #[test]
    fn recognisable_credentials_are_masked_and_their_surroundings_kept() {
        for prefix in ["sk-proj-", "sk_live_", "ghp_", "github_pat_", "glpat-", "xoxb-", "AIza", "hf_"] {
            assert_eq!(mask(&format!("né {} né", key(prefix))), "né [redacted] né", "{prefix}");
        }
        let table = [
            (format!("id {}.", &key("AKIA")[..20]), "id [redacted]."),
            (format!("Authorization: Bearer {}", key("")), "Authorization: Bearer [redacted]"),
            (format!("{0}.{0}.x y", key("eyJ")), "[redacted] y"),
            (format!("/share/{} ok", "0a".repeat(24)), "/share/[redacted] ok"),
            ("postgres://app:p@ss@db/x".into(), "postgres://app:[redacted]@db/x"),
            ("DB_PASSWORD=hünter2 next".into(), "DB_PASSWORD=[redacted] next"),
            (r#"{"api_key": "two words", "a": 1}"#.into(), r#"{"api_key": "[redacted]", "a": 1}"#),
            ("**Password:** `hunter2`".into(), "**Password:** `[redacted]`"),
            ("a\n-----BEGIN RSA PRIVATE KEY-----\nMIIE\nnot yet ended".into(), "a\n[redacted]"),
        ];
        for (text, expected) in table {
            assert_eq!(mask(&text), expected);
        }
        let disguised = [
            r"sk\-proj\-@",
            r"ghp\_@",
            r"API\_KEY=@",
            "Bearer `@`",
            "_sk-proj-@_",
            r"x\nsk-@",
            "Here is my keysk-proj-@",
            r#"{\"password\": \"@\"}"#,
            "Password:\n@",
            "| password | @ |",
            "clientSecretValue: @",
            "Authorization: Token @",
            r#"password := "@""#,
            "password => @",
            "password=abc&@",
        ];
        for text in disguised {
            assert!(!mask(&text.replace('@', &key(""))).contains("B2"), "{text}");
        }
        assert!(!mask(&format!("?rd=%2Fshare%2F{}", "0a".repeat(24))).contains("0a"));
        let harmless =
            "Basic authentication failed for task-runner-deployment-abc at https://db.example:5432/x, commit 1a2b3c.";
        assert_eq!(mask(harmless), harmless);
    }

    #[test]
    fn a_key_is_hidden_wherever_a_stream_cuts_it() {
        let secret = key("sk-");
        let said = |pieces: &[&str], state: &str| {
            let history: Vec<_> =
                pieces.iter().map(|text| json!({"role": "agent", "parts": [{"text": text}]})).collect();
            json!(redacted(&Turn::of(&json!({"history": history, "status": {"state": state}})))).to_string()
        };
        for cut in 1..secret.len() {
            let (first, rest) = (format!("use {}", &secret[..cut]), format!("{} now", &secret[cut..]));
            for shown in [said(&[&first], "working"), said(&[&first, &rest], "completed")] {
                assert!(shown.contains("use ") && !shown.contains("sk") && !shown.contains("D4"), "{shown}");
            }
        }
    }
}
