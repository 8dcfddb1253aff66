//! Credentials that are known by their own looks, or by the command or document that they stand in.

use std::ops::Range;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;

use super::labels::is_placeholder;
use super::pattern::{Pattern, lines, trimmed};

/// Where a pattern has groups, only the last one that matches is the secret.
static PATTERNS: [Pattern; 19] = [
    Pattern::new(r"-----BEGIN [A-Z ]*PRIVATE KEY[A-Z ]*-----(?s:.*?)(?:-----END [A-Z ]*-----|$)"),
    Pattern::new(r"Private-Lines: \d+\s+((?:[A-Za-z0-9+/=]+\r?\n)+)|AGE-SECRET-KEY-1[A-Z0-9]{20,}"),
    Pattern::new(r"eyJ[\w-]{6,}\.[\w-]{6,}\.[\w-]*"),
    Pattern::new(
        r"(?:^|[^A-Za-z0-9])((?:sk|pk|rk)[-_][\w-]{16,})|((?:sk-proj-|sk-ant-|[spr]k_live_)[\w-]{16,}|sk-[A-Za-z0-9]{32,})",
    ),
    Pattern::new(
        r"(?:gh[pousr]_|github_pat_|gl(?:pat|rt|ptt|dt)-|glsa_|xox[abeprs]-|xapp-|hf_|npm_[A-Za-z0-9]{16}|pypi-AgE|do[por]_v1_|hv[sb]\.|ya29\.|SG\.|whsec_|shp(?:at|ss|ca)_|dckr_pat_|GOCSPX-|tskey-|lsv2_|gsk_)[\w.-]{16,}",
    ),
    Pattern::new(r"(?:AKIA|ASIA)[A-Z0-9]{16}"),
    Pattern::new(r"AIza[\w-]{30,}"),
    Pattern::new(r"(?:hooks\.slack\.com/services|discord(?:app)?\.com/api/webhooks)/([\w/-]+)|\d{8,10}:AA[\w-]{30,}"),
    // One of our own tokens, which would open another link.
    Pattern::new(r"(?:^|[^0-9a-f])([0-9a-f]{48})(?:\b|[^0-9a-f])"),
    Pattern::new(
        r"(?i)\b(?:bearer|basic|token) +[`*'\x22]*([\w.~+/=-]*[0-9=][\w.~+/=-]{7,}|[\w.~+/=-]{7,}[0-9=][\w.~+/=-]*|[\w.~+/=-]{20,})",
    ),
    Pattern::new(r"(?i)authorization['\x22]?\s*[:=]\s*['\x22]?(?:[a-z]+ +)?([\w.~+/=:-]{8,})"),
    Pattern::new(r"://[^\s/:@]*:([^\s/]+)@|\w:([^\s/]+)@(?:tcp|unix)\(|jdbc:oracle:\w+:\w+/([^\s@]+)@"),
    Pattern::new(r"(?i)[?&](?:sig|signature|x-amz-signature|key)=([^\s&]+)"),
    Pattern::new(r"\$(?:2[aby]|apr1|argon2i?d?|[156y])\$[\w$./,=+]{20,}"),
    Pattern::new(r#"\b(?:mysql|mariadb)\w*(?: [^\n]{0,200}?)? -p(?:'([^'\n]+)|"([^"\n]+)|(\S+))"#),
    Pattern::new(
        r#"\b(?:(?:login|sshpass|mongo\w*)(?: [^\n]{0,200}?)? -p|redis-cli(?: [^\n]{0,200}?)? -a|ldap\w+(?: [^\n]{0,200}?)? -w|sqlcmd(?: [^\n]{0,200}?)? -P) +(?:'([^'\n]+)|"([^"\n]+)|([^\s-]\S*))"#,
    ),
    Pattern::new(r#"\bcurl\b(?:[^\n]|\\\n){0,300}?\s(?:-u|--user)[ =]*['"]?[^\s:]*:([^\s'"]+)"#),
    Pattern::new(
        r#"(?i)identified (?:with \w+ )?by '([^'\n]+)|\becho (?:-n )?['"]?([^\s'"]+)['"]? *\|[^\n]{0,200}-stdin"#,
    ),
    // A line of .pgpass.
    Pattern::new(r"(?m)^[\w.*-]+:(?:\d{4,5}|\*):[\w*-]+:[\w*.-]+:(\S+)\r?$"),
];

static DOCUMENT_END: Pattern = Pattern::new(r"(?m)^(?:---|\s*```.*)\s*$");
static KIND_SECRET: Pattern = Pattern::new(r#"\bkind"?: *"?Secret(?:List)?\b"#);
static DATA_BLOCK: Pattern = Pattern::new(r"(?m)^([ -]*)(?:data|stringData):[ \r]*\n");
static DATA_OBJECT: Pattern = Pattern::new(r#"\b(?:data|stringData)"?: *\{([^}]*)"#);
static MEMBER: Pattern = Pattern::new(r#": *(?:"((?:[^"\\]|\\.)+)"|([^\s,"]+))"#);
static YAML_KEY: Pattern = Pattern::new(r"^\s*\S+:(?: +[|>][+-]?$| |$)");
/// Also as `base64` wraps it.
static BASE64: Pattern = Pattern::new(r"(?:(?:[A-Za-z0-9+/]{4}){15,19}\r?\n *)*[A-Za-z0-9+/]+=*");

pub fn find(text: &[u8]) -> Vec<Range<usize>> {
    let known = PATTERNS.iter().flat_map(|pattern| pattern.ranges(text));
    known.chain(kubernetes_secrets(text)).filter(|range| !is_placeholder(&text[range.clone()])).collect()
}

/// Every value of a Secret, whatever its key is called.
fn kubernetes_secrets(text: &[u8]) -> Vec<Range<usize>> {
    let (mut found, mut start) = (Vec::new(), 0);
    for end in DOCUMENT_END.ranges(text).map(|line| line.end).chain([text.len()]) {
        let document = &text[start..end];
        if KIND_SECRET.is_match(document) {
            found.extend(secret_data(document).into_iter().map(|range| start + range.start..start + range.end));
        }
        start = end;
    }
    found
}

fn secret_data(document: &[u8]) -> Vec<Range<usize>> {
    let mut found: Vec<Range<usize>> = Vec::new();
    for object in DATA_OBJECT.ranges(document) {
        let members = MEMBER.ranges(&document[object.clone()]);
        found.extend(members.map(|value| object.start + value.start..object.start + value.end));
    }
    let mut done = 0;
    for block in DATA_BLOCK.all(document) {
        if block.get_match().start() < done {
            continue;
        }
        let indent = |line: &Range<usize>| trimmed(document, line.clone(), b" ").start - line.start;
        let mut keys_at = None;
        let inside = |line: &Range<usize>| line.is_empty() || indent(line) > block[1].len();
        for line in lines(document, block.get_match().end()).take_while(inside).filter(|line| !line.is_empty()) {
            let is_key = *keys_at.get_or_insert(indent(&line)) == indent(&line);
            let key = YAML_KEY.range_in(document, line.clone()).filter(|_| is_key);
            found.push(trimmed(document, key.map_or(line.start, |key| key.end)..line.end, b" \"'"));
            done = line.end;
        }
    }
    found
}

/// The stretches of base64 whose content `is_secret`, such as the keys in a kubeconfig.
pub fn in_base64(text: &[u8], is_secret: impl Fn(&[u8]) -> bool) -> Vec<Range<usize>> {
    let hides_secret = |range: &Range<usize>| {
        let mut digits = text[range.clone()].to_vec();
        digits.retain(|byte| !byte.is_ascii_whitespace() && *byte != b'=');
        digits.truncate(digits.len() / 4 * 4);
        STANDARD_NO_PAD
            .decode(digits)
            .is_ok_and(|decoded| decoded.iter().take(16).all(u8::is_ascii) && is_secret(&decoded))
    };
    BASE64.ranges(text).filter(|range| range.len() >= 20).filter(hides_secret).collect()
}
