//! Values that a name marks as secret, wherever a file format, a command or a sentence puts them.

use std::cell::Cell;
use std::ops::Range;

use super::labels::{Label, is_code, is_odd_word, label, looks_generated};
use super::pattern::{Pattern, lines, trimmed};

/// How far from a name its value may start. This keeps the work linear in the text's length.
const REACH: usize = 400;
/// The longest value on one line that is masked by its name.
const MAX_VALUE: usize = 16 * 1024;
/// The most lines of a value that stands under its name.
const MAX_LINES: usize = 200;
/// Values that are not secret can overlap. Once they add up to this many times the text, the rest of it is masked.
const MAX_REREADS: usize = 4;

static NAME: Pattern = Pattern::new(
    r"(?i)(?:\b(?:api|access|private|account|secret|signing|encryption|master|licen[cs]e|public) )?[\w.-]*(?:pass|pw|psk|secret|token|credential|key|auth|cookie|salt|signature|session)[\w.-]*",
);
static TAG_START: Pattern = Pattern::new(r"<(?:\w+:)?$");
static TAG_TEXT: Pattern = Pattern::new(r#"^["']?(?:\s[^<>]*[^<>/])?>\s*(?:<!\[CDATA\[(?s:(.*?))\]\]>|([^<]*[^<\s]))"#);
static SEPARATOR: Pattern = Pattern::new(
    r#"^["'`*\])]*(?:[ \t]|\xc2\xa0)*(?:\([\w ]+\)\**)?(?::=|=>|[:=]|->|\xef\xbc\x9a)(?:\*+[ \t]|\*+\r?(?m:$))?[ \t]*(?:&[a-z_-]+ +\b|!!\w+ +)?"#,
);
static COMPARISON: Pattern = Pattern::new(r"^ *(?:[=!]==?|::) *");
static TYPE_AND_EQUALS: Pattern = Pattern::new(r#"^[&\w\[\]<>' ]+ = ["']"#);
static QUOTED: Pattern = Pattern::new(
    r#"^(?:[\w.:\[\]]+\(|[bfr@]|\*\*|\[)?(?:"{3}(?s:(.*?))"{3}|"((?:[^"\\\n]|\\.)*)|'((?:[^'\n]|'')*)|`+([^`\n]+))"#,
);
/// Up to white space, the quote or tag around it, or the next setting.
static BARE: Pattern = Pattern::new(r#"^(\S+?)(?:[,;)}\]"'`]*(?:\s|$)|[&;,][\w. -]+=[^=\s]|["'],|</)"#);
static REST_OF_LINE: Pattern = Pattern::new(r"^([^\n]+?)(?:\s+#|\s\s|[,;]?\r?\n|[,;]?$)");
static LINE_START: Pattern = Pattern::new(r#"(?:^|\n)[ \t>*+-]*["'`]?$"#);
static BLOCK_START: Pattern = Pattern::new(r"^(?:[|>][+-]?\d?|[\[{]|<<-?\w+)?[ \t]*(?:\r?\n|$)");
static NESTED_KEY: Pattern = Pattern::new(r#"^(?:- )?["']?[\w.-]+["']?(?::(?:\s|$)|\s+=|=[^=])"#);

/// What stands before a name that is itself the value of a `name` key, as in a container's `env`.
static NAME_KEY: Pattern = Pattern::new(r#"(?i)(?:(?:name|key)["']?\s*[:=>]\s*|\bvariable )["']?[\w./-]*$"#);
static VALUE_KEY: Pattern = Pattern::new(r#"(?i)(?:value|default)["']?\s*[:=][ \t]*|(?:value|<string)>\s*"#);
static ITEM_END: Pattern = Pattern::new(r#"(?i)\}|/>|\n\s*- |(?:name|key)["']?\s*[:=]|<(?:name|key)>"#);
static ITEM_SO_FAR: Pattern = Pattern::new(r"(?s)(?:^|.*(?:[{<]|\n\s*- ))(.*)$");
/// As in a Terraform plan.
static CHANGED_TO: Pattern = Pattern::new(r#"^" -> "#);
static NEXT_ARGUMENT: Pattern = Pattern::new(r#"^(?:["'] *, *|\( *)["']"#);
static LIST: Pattern = Pattern::new(r#"^\[\s*(["'][^\]]*)"#);
static LIST_ITEM: Pattern = Pattern::new(r#""([^"]+)"|'([^']+)'"#);
static LINKING_WORDS: Pattern = Pattern::new(
    r#"^["'`*]*(?:(?: (?:for|of|on)(?: [\w.@`-]+){1,4})?(?: (?:is|was|to|is now|set to|will be):?|:| -| \xe2\x80[\x93\x94]))? "#,
);
static ENDS_LINE: Pattern = Pattern::new(r"^(?:[*`]*|[^\n]{0,80}:\**)[ \t]*\r?\n");
static SETTING: Pattern = Pattern::new(r"(?:^|\n)\s*(?:ENV |ARG |set |machine .* )?$");

pub fn find(text: &[u8]) -> Vec<Range<usize>> {
    let (mut found, mut done, read) = (Vec::new(), 0, Cell::new(0));
    for name in NAME.ranges(text) {
        let name = trimmed(text, name, b".");
        let Some(label) = label(&text[name.clone()]).filter(|_| name.start >= done) else { continue };
        if read.get() > MAX_REREADS * text.len() + MAX_VALUE {
            found.push(name.end..text.len());
            break;
        }
        let values = Named { text, name, label, read: &read }.values();
        done = values.iter().map(|value| value.end).fold(done, usize::max);
        found.extend(values);
    }
    found
}

struct Named<'t> {
    text: &'t [u8],
    name: Range<usize>,
    label: Label,
    /// How many bytes of values have been read.
    read: &'t Cell<usize>,
}

impl Named<'_> {
    fn before(&self) -> Range<usize> {
        self.name.start.saturating_sub(REACH)..self.name.start
    }

    fn preceded_by(&self, pattern: &Pattern) -> bool {
        pattern.is_match(&self.text[self.before()])
    }

    fn near(&self, pattern: &Pattern, at: usize) -> Option<Range<usize>> {
        pattern.range_in(self.text, at..at + REACH)
    }

    fn value_at(&self, pattern: &Pattern, at: usize) -> Option<Range<usize>> {
        let value = pattern.range_in(self.text, at..at + MAX_VALUE)?;
        self.read.set(self.read.get() + value.end - at);
        Some(value)
    }

    fn hidden(&self, value: Option<Range<usize>>) -> Vec<Range<usize>> {
        value.filter(|value| self.label.hides(&self.text[value.clone()])).into_iter().collect()
    }

    fn values(&self) -> Vec<Range<usize>> {
        let end = self.name.end;
        if let Some(comparison) = self.near(&COMPARISON, end) {
            self.hidden(self.quoted(comparison.end))
        } else if let Some(separator) = self.near(&SEPARATOR, end) {
            self.assigned(separator.end)
        } else if self.preceded_by(&TAG_START) {
            self.tag_text()
        } else if self.preceded_by(&NAME_KEY) {
            Some(self.tag_text()).filter(|text| !text.is_empty()).unwrap_or_else(|| self.paired())
        } else if let Some(comma) = self.near(&NEXT_ARGUMENT, end) {
            let value = self.quoted(comma.end - 1);
            let is_variable = self.text[self.name.clone()].iter().all(|byte| !byte.is_ascii_lowercase());
            self.hidden(value.filter(|value| is_variable || is_odd_word(&self.text[value.clone()])))
        } else {
            let below = self.near(&ENDS_LINE, end).map(|line| self.below(line.end, false));
            [self.after_words(), below.unwrap_or_default()].concat()
        }
    }

    fn tag_text(&self) -> Vec<Range<usize>> {
        self.hidden(self.value_at(&TAG_TEXT, self.name.end))
    }

    fn quoted(&self, at: usize) -> Option<Range<usize>> {
        self.value_at(&QUOTED, at)
    }

    fn bare(&self, at: usize) -> Option<Range<usize>> {
        self.value_at(&BARE, at).filter(|value| !is_code(&self.text[value.clone()]))
    }

    /// The value after a colon or an equals sign.
    fn assigned(&self, at: usize) -> Vec<Range<usize>> {
        if let Some(list) = self.value_at(&LIST, at) {
            let items = LIST_ITEM.ranges(&self.text[list.clone()]);
            return items.flat_map(|item| self.hidden(Some(list.start + item.start..list.start + item.end))).collect();
        }
        if let Some(start) = self.near(&BLOCK_START, at) {
            return self.block(start.end, matches!(self.text.get(at), Some(b'|' | b'>' | b'<')));
        }
        if let Some(value) = self.quoted(self.near(&TYPE_AND_EQUALS, at).map_or(at, |typed| typed.end - 1)) {
            let is_argument = self.text[at..value.start].contains(&b'(');
            let new = self.near(&CHANGED_TO, value.end).and_then(|arrow| self.quoted(arrow.end));
            let value = Some(value).filter(|value| !is_argument || is_odd_word(&self.text[value.clone()]));
            return [self.hidden(value), self.hidden(new)].concat();
        }
        if self.text.get(at) == Some(&b'{')
            && self.text.get(at + 1) != Some(&b'{')
            && self.text.get(at - 1) != Some(&b'=')
        {
            return self.value_key(at..self.near(&ITEM_END, at).map_or(at + REACH, |end| end.start));
        }
        let Some(word) = self.bare(at) else { return Vec::new() };
        let is_spaced = self.text.get(at - 1).is_some_and(u8::is_ascii_whitespace);
        let rest = self.value_at(&REST_OF_LINE, at).filter(|_| is_spaced);
        let passes_variable = label(&self.text[word.clone()]).is_some()
            && !is_odd_word(&self.text[word.clone()])
            && matches!(self.text.get(word.end), Some(b',' | b')' | b';'));
        match rest {
            _ if passes_variable => Vec::new(),
            Some(rest) if self.preceded_by(&LINE_START) || !self.label.hides(&self.text[rest.clone()]) => {
                self.hidden(Some(rest))
            }
            _ => self.hidden(Some(word)),
        }
    }

    /// The indented lines under a key. In a `scalar` all of them are its value; otherwise the items of a list are.
    fn block(&self, at: usize, scalar: bool) -> Vec<Range<usize>> {
        let line_start = self.text[self.before()].iter().rev().take_while(|&&byte| byte != b'\n').count();
        let indent = |start: usize| self.text[start..].iter().take_while(|byte| b" \t".contains(byte)).count();
        let own = indent(self.name.start - line_start);
        let inside = |line: &Range<usize>| {
            let is_item = self.text[line.clone()].trim_ascii_start().starts_with(b"- ");
            !line.is_empty() && (indent(line.start) > own || is_item && !self.preceded_by_dash(line_start))
        };
        let block: Vec<_> = lines(self.text, at).take(MAX_LINES).take_while(inside).collect();
        let contents = block.iter().map(|line| trimmed(self.text, line.clone(), b" \t"));
        match contents.clone().next() {
            Some(first) if !scalar && NESTED_KEY.is_match(&self.text[first.clone()]) => {
                self.value_key(first.start..block.last().map_or(first.end, |last| last.end))
            }
            Some(first) if !self.text[first.clone()].starts_with(b"```") => {
                let items = contents.map(|line| trimmed(self.text, line, if scalar { b"" } else { b" -\"',`" }));
                items.flat_map(|item| self.hidden(Some(item))).collect()
            }
            _ => self.below(at, true),
        }
    }

    fn preceded_by_dash(&self, columns: usize) -> bool {
        self.text[self.name.start - columns..self.name.start].contains(&b'-')
    }

    /// A code block, or a word alone on its line, after a line that ends with the name or a colon.
    fn below(&self, at: usize, is_key: bool) -> Vec<Range<usize>> {
        let mut rest = lines(self.text, at).take(MAX_LINES).map(|line| trimmed(self.text, line, b" \t>"));
        let is_fence =
            |line: &Range<usize>| [b"```", b"~~~"].iter().any(|fence| self.text[line.clone()].starts_with(*fence));
        let is_word = |line: &Range<usize>| {
            !self.text[line.clone()].iter().any(u8::is_ascii_whitespace)
                && !NESTED_KEY.is_match(&self.text[line.clone()])
        };
        // With nothing else on its line, the name is a caption.
        let is_caption = self.preceded_by(&LINE_START) && (is_key || at - self.name.end < 6);
        match rest.find(|line| !line.is_empty()) {
            Some(first) if is_fence(&first) => {
                let inside = rest.take_while(|line| !is_fence(line)).filter(|line| is_caption || is_word(line));
                inside.flat_map(|line| self.hidden(Some(line))).collect()
            }
            Some(first) if is_word(&first) => {
                let word = trimmed(self.text, first.clone(), b"`*\"'");
                let is_set_off = word != first && !self.text[word.clone()].ends_with(b":") || is_key;
                self.hidden(Some(word).filter(|word| is_set_off || is_odd_word(&self.text[word.clone()])))
            }
            _ => Vec::new(),
        }
    }

    /// The `value` of the item whose `name` this is, which may also come first.
    fn paired(&self) -> Vec<Range<usize>> {
        let end = self.near(&ITEM_END, self.name.end).map_or(self.name.end + REACH, |end| end.start);
        if VALUE_KEY.range_in(self.text, self.name.end..end).is_some() {
            return self.value_key(self.name.end..end);
        }
        ITEM_SO_FAR.range_in(self.text, self.before()).map(|item| self.value_key(item)).unwrap_or_default()
    }

    fn value_key(&self, within: Range<usize>) -> Vec<Range<usize>> {
        let Some(key) = VALUE_KEY.range_in(self.text, within) else { return Vec::new() };
        if let Some(start) = self.near(&BLOCK_START, key.end) {
            return Self { name: key, ..*self }.block(start.end, true);
        }
        let unquoted = || match self.text[key.clone()].contains(&b'>') {
            true => self.bare(key.end),
            false => self.value_at(&REST_OF_LINE, key.end),
        };
        self.hidden(self.quoted(key.end).or_else(unquoted))
    }

    /// A value with only a space or a few words before it: in a command, a line of settings or a sentence.
    fn after_words(&self) -> Vec<Range<usize>> {
        let Some(gap) = self.near(&LINKING_WORDS, self.name.end) else { return Vec::new() };
        let name = &self.text[self.name.clone()];
        if let Some(value) = self.quoted(gap.end) {
            // "the secret `db-creds`" names one; "the password `hunter`" gives it.
            let is_password = name.to_ascii_lowercase().windows(4).any(|four| four == b"pass");
            let is_given = is_password || name.starts_with(b"-") || is_odd_word(&self.text[value.clone()]);
            return self.hidden(Some(value).filter(|_| is_given));
        }
        let Some(word) = self.bare(gap.end).filter(|word| self.text[word.start] != b'-') else { return Vec::new() };
        let word = trimmed(self.text, word, b".*");
        let value = &self.text[word.clone()];
        let ends_line = self.text.get(word.end).is_none_or(|byte| b"\r\n".contains(byte));
        let is_setting = gap.len() == 1 && (name.starts_with(b"-") || ends_line && self.preceded_by(&SETTING));
        let is_prose =
            name.first().is_some_and(u8::is_ascii_uppercase) && name.iter().skip(1).all(u8::is_ascii_lowercase);
        let is_name = gap.len() == 1 && name.eq_ignore_ascii_case(b"secret") && !looks_generated(value);
        self.hidden(Some(word).filter(|_| is_setting && !is_prose || is_odd_word(value) && !is_name))
    }
}
