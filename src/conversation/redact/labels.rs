//! Which names announce a secret, and which values are plainly none.

use super::pattern::Pattern;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Label {
    /// Its value is secret, unless that is a placeholder.
    Sure,
    /// Its value is secret if it looks generated.
    Possible,
}

static WORD: Pattern = Pattern::new(r"[A-Z]?[a-z]+|[A-Z]+[a-z]*");
static SECRET: Pattern = Pattern::new(
    r"(?:passw(?:or)?ds?|passphrase|passcode|secret|token|credentials?|requirepass|masterauth|sshpass|storepass|keypass)\b|\b(?:pwd|pw|pass|psk)\b|(?:api|access|private|account|secret|preshared|signing|encryption|master|licen[cs]e|client) ?keys?\b",
);
static POSSIBLE: Pattern = Pattern::new(r"(?:keys?|tokens|secrets|auth|cookie|salt|signature|session|sessionid)\b");
/// After the word for a secret, these make a name one of something about it.
static ABOUT: Pattern = Pattern::new(
    r"\b(?:file|path|dir|names?|ref|id|arn|type|ttl|ur[il]|endpoint|length|size|count|limit|budget|usage|duration|lifetime|timeout|expir\w+|polic\w+|header|hint|label|prompt|encryption|authentication|stdin|enabled|required|renewable|rotation|version|provider|helper|store|mode|service|issuer|audience|at|age|days|seconds)\b",
);
static NEVER: Pattern =
    Pattern::new(r"\bpublic (?:\w+ )?key|\bexisting secret|\b(?:forgot|no|ask)(?: become| vault)? (?:pass|auth)|^pwd$");

static PLACEHOLDER: Pattern = Pattern::new(
    r"(?x)^(?:
        \$\{ | \$\( | \{\{ | <%= | \$[A-Z_][A-Z0-9_]*$ | \$[a-z_]+$ | %[A-Z_]+%$ | \{[a-z_]+\}$ | arn:aws | !(?:Ref|Sub|vault|secret)\b | \d{4}-\d\d-\d\d(?:T[\d:.]+Z)?$
      | <[a-zA-Z_'\ -]+>$ | <set\ to\  | \([a-z\ ]+\)$ | \[redacted\]$ | [*x.]+$ | \d+\ bytes$
      | (?:~|\.\.?)?(?:/[a-z0-9._-]+){2,}$ | [~^]\d+\.\d+\.\d+$
      | (?i:true|false|yes|no|on|off|null|nil|none|undefined|n/a|required|optional|read|write)$
    )",
);
static CODE: Pattern = Pattern::new(
    r"(?x)^(?:
        &?(?i:string|str|text|bytes|int|bool|boolean|varchar|any|secretstr)$ | (?:await|new)$ | &[a-z]+$
      | [A-Za-z_.:]+[(\[<](?:[A-Za-z_.'\x22)\]>]|$)
      | (?:var|local|data|module|self|this|process|os|req|request|config|cfg|settings|env|args|opts|[a-z]+_[a-z_]+)(?:\.[A-Za-z_]+)+$
    )",
);

/// What a name, in any of the usual letter cases, says of its value.
pub fn label(name: &[u8]) -> Option<Label> {
    let words: Vec<Vec<u8>> = WORD.ranges(name).map(|word| name[word].to_ascii_lowercase()).collect();
    let words = words.join(&b' ');
    // A shell's `PWD` is a directory, and a connection string's `Pwd` a password.
    if NEVER.is_match(&words) && (words != b"pwd" || name == b"PWD") {
        return None;
    }
    match SECRET.ranges(&words).last() {
        Some(word) if !ABOUT.is_match(&words[word.end..]) => Some(Label::Sure),
        Some(_) => Some(Label::Possible),
        None => POSSIBLE.is_match(&words).then_some(Label::Possible),
    }
}

impl Label {
    pub fn hides(self, value: &[u8]) -> bool {
        !value.is_empty() && !is_placeholder(value) && (self == Self::Sure || looks_generated(value))
    }
}

/// A reference to a secret, a template, or a word that no secret is.
pub fn is_placeholder(value: &[u8]) -> bool {
    PLACEHOLDER.is_match(value)
}

/// Whether a value that has no quotes is a type or an expression.
pub fn is_code(value: &[u8]) -> bool {
    CODE.is_match(value)
}

/// Whether it has a long stretch in which letters and digits, or letter cases, keep changing.
pub fn looks_generated(value: &[u8]) -> bool {
    let class = |byte: &u8| (byte.is_ascii_digit(), byte.is_ascii_uppercase());
    let changes = |run: &[u8]| run.windows(2).filter(|pair| class(&pair[0]) != class(&pair[1])).count();
    let mut runs = value.split(|byte| !byte.is_ascii_alphanumeric() && !b"+/".contains(byte));
    // Words in camel case change about every third letter.
    let needed =
        |run: &[u8]| if run.iter().any(u8::is_ascii_digit) { (run.len() / 5).max(4) } else { run.len() * 2 / 5 + 1 };
    runs.any(|run| run.len() >= 12 && changes(run) >= needed(run)) && !value.windows(3).any(|three| three == b"://")
}

/// Whether it is one word that no sentence would have.
pub fn is_odd_word(value: &[u8]) -> bool {
    let has_letters = value.iter().any(u8::is_ascii_alphabetic);
    let is_odd = value.iter().any(|byte| byte.is_ascii_digit() || b"!@#$%^&*+=".contains(byte));
    value.len() >= 6 && has_letters && (is_odd || looks_generated(value)) && !value.iter().any(u8::is_ascii_whitespace)
}
