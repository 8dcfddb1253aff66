//! A conversation as a file to keep.

use serde_json::{Value, json};

use super::render::{decision_in_words, pretty, sender};
use crate::transcript::{Part, Turn};

pub struct Export<'a> {
    pub title: &'a str,
    pub owner: &'a str,
    pub turns: Vec<Turn>,
}

impl Export<'_> {
    pub fn json(&self) -> String {
        format!("{:#}\n", json!({"title": self.title, "owner": self.owner, "turns": self.turns}))
    }

    pub fn markdown(&self) -> String {
        let mut output = format!("# {}\n", plain(self.title));
        for entry in self.turns.iter().flat_map(|turn| &turn.entries) {
            output += &format!("\n## {}\n", plain(sender(entry, self.owner).1));
            for part in &entry.parts {
                let shown = match part {
                    Part::Text { text } => text.clone(),
                    Part::File { name, .. } => format!("*File: {}*", plain(name.as_deref().unwrap_or("file"))),
                    Part::Data { data } => labelled("Data", "", data),
                    Part::ToolCall { name, arguments } => labelled("Tool call", name, arguments),
                    Part::ToolResult { name, result } => labelled("Tool result", name, result),
                    Part::Confirmation { name, arguments } => labelled("Asks to run", name, arguments),
                    Part::Decision { decision } => format!("*{}*", decision_in_words(decision)),
                };
                output += &format!("\n{shown}\n");
            }
        }
        output
    }
}

/// A name, on one line and with no meaning in Markdown.
fn plain(text: &str) -> String {
    let escaped = |c: char| match c {
        '\\' | '`' | '*' | '_' | '[' | ']' | '<' | '>' | '#' => format!("\\{c}"),
        _ if c.is_control() => " ".into(),
        _ => c.into(),
    };
    text.chars().map(escaped).collect()
}

/// No line of printed JSON can start with backticks, so the fence holds.
fn labelled(label: &str, name: &str, data: &Value) -> String {
    let data = pretty(data).map(|json| format!("\n\n```json\n{json}\n```")).unwrap_or_default();
    format!("*{}*{data}", format!("{label} {}", plain(name)).trim_end())
}
