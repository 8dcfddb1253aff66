//! Colours code, on a thread of its own. That ends when it is idle, and so frees the grammars.

use std::collections::HashMap;
use std::sync::{Mutex, mpsc};
use std::time::{Duration, Instant};

use syntaxmate::{Catalog, PreparedLanguage, Token, Tokenizer, TokenizerOptions};

use super::html::escaped;
use crate::runtime::lock::lock;

const IDLE: Duration = Duration::from_secs(10);
/// A longer line is shown plain.
const MAX_LINE: usize = 2048;
/// How many grammars stay loaded, and how much HTML is remembered, as a growing turn is drawn again and again.
const MAX_LOADED: usize = 8;
const MAX_REMEMBERED: usize = 1 << 20;

/// The start of a TextMate scope, and its class in the page. The first that fits counts.
const CLASSES: [(&str, &str); 17] = [
    ("markup.inserted", "added"),
    ("markup.deleted", "removed"),
    ("meta.diff", "title"),
    ("markup.heading", "title"),
    ("comment", "comment"),
    ("entity.name.tag", "key"),
    ("support.type.property-name", "key"),
    ("entity.other.attribute-name", "key"),
    ("variable.other.key", "key"),
    ("string.unquoted.argument", ""),
    ("string", "string"),
    ("constant", "constant"),
    ("keyword.operator", ""),
    ("keyword", "keyword"),
    ("storage", "keyword"),
    ("entity.name", "title"),
    ("support", "title"),
];

struct Job {
    language: String,
    code: String,
    deadline: Instant,
    reply: mpsc::Sender<Option<String>>,
}

/// Blocks until it is done. `None` if the language is unknown, or the deadline has passed.
pub fn coloured(language: &str, code: &str, deadline: Instant) -> Option<String> {
    static WORKER: Mutex<Option<mpsc::Sender<Job>>> = Mutex::new(None);
    let ask = |worker: &mpsc::Sender<Job>| {
        let (reply, answer) = mpsc::channel();
        worker.send(Job { language: language.to_ascii_lowercase(), code: code.to_owned(), deadline, reply }).ok()?;
        answer.recv().ok()
    };
    let mut worker = lock(&WORKER);
    if let Some(html) = worker.as_ref().and_then(ask) {
        return html;
    }
    let (sender, jobs) = mpsc::channel();
    std::thread::Builder::new().spawn(move || work(&jobs)).ok()?;
    ask(worker.insert(sender))?
}

fn work(jobs: &mpsc::Receiver<Job>) {
    let (catalog, mut loaded) = (Catalog::bundled(), Loaded::default());
    while let Ok(Job { language, code, deadline, reply }) = jobs.recv_timeout(IDLE) {
        let _ = reply.send(loaded.coloured(&catalog, &language, code, deadline));
    }
}

#[derive(Default)]
struct Loaded {
    tokenizers: HashMap<String, Tokenizer>,
    /// By language and code.
    remembered: HashMap<(String, String), String>,
    remembered_size: usize,
}

impl Loaded {
    fn coloured(&mut self, catalog: &Catalog, language: &str, code: String, deadline: Instant) -> Option<String> {
        let key = (catalog.canonical_language(language)?.to_owned(), code);
        if let Some(html) = self.remembered.get(&key) {
            return Some(html.clone());
        }
        let (language, code) = &key;
        if Instant::now() > deadline {
            return None;
        }
        if !self.tokenizers.contains_key(language) {
            if self.tokenizers.len() >= MAX_LOADED {
                self.tokenizers.clear();
            }
            let options = TokenizerOptions { max_line_bytes: MAX_LINE, line_cache_entries: 0 };
            self.tokenizers
                .insert(language.clone(), PreparedLanguage::from_catalog(catalog, language).ok()?.tokenizer(options));
        }
        let html = spans(self.tokenizers.get_mut(language)?, code, deadline).unwrap_or_else(|| escaped(code));
        self.remembered_size += code.len() + html.len();
        if self.remembered_size > MAX_REMEMBERED {
            (self.remembered, self.remembered_size) = Default::default();
        } else {
            self.remembered.insert(key, html.clone());
        }
        Some(html)
    }
}

/// The text is always that of `code`, whatever the tokens cover.
fn spans(tokenizer: &mut Tokenizer, code: &str, deadline: Instant) -> Option<String> {
    let (mut state, mut lines) = (tokenizer.initial_state(), Vec::new());
    for line in code.split('\n') {
        let mut starts = vec![(0, "")];
        let note = |token: Token| starts.push((token.range().start, class_of(&token)));
        let _ = tokenizer.tokenize_line_with_interrupt(line, &mut state, note, || Instant::now() > deadline).ok()?;
        starts.dedup_by_key(|(_, class)| *class);
        let ends = starts.iter().skip(1).map(|(start, _)| *start).chain([line.len()]);
        let span = |(&(start, class), end): (&(usize, &str), usize)| {
            let text = escaped(line.get(start..end)?);
            Some(if class.is_empty() { text } else { format!(r#"<span class="{class}">{text}</span>"#) })
        };
        lines.push(starts.iter().zip(ends).map(span).collect::<Option<String>>()?);
    }
    Some(lines.join("\n"))
}

/// By its innermost scope that has one.
fn class_of(token: &Token) -> &'static str {
    let class = |scope: &str| CLASSES.iter().find(|(start, _)| scope.starts_with(start)).map(|(_, class)| *class);
    token.scopes().filter_map(class).last().unwrap_or_default()
}
