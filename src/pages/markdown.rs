//! Markdown from agents, made into HTML that can do nothing but show it.

use pulldown_cmark::{CodeBlockKind, Event, HeadingLevel, Options, Parser, Tag, TagEnd, html};

/// Longer text is shown as it is: some Markdown takes more than linear time.
pub const MAX_MARKDOWN: usize = 256 * 1024;

/// Any other scheme could run code, and a relative address could be one of our own routes.
pub fn is_web_link(url: &str) -> bool {
    ["https://", "http://", "mailto:"]
        .iter()
        .any(|scheme| url.get(..scheme.len()).is_some_and(|start| start.eq_ignore_ascii_case(scheme)))
}

/// How many times longer than its text the HTML may be.
const MAX_GROWTH: usize = 16;

/// The parser fills in the cells that short rows lack, all before it yields the first.
pub fn has_affordable_tables(text: &str) -> bool {
    let lines = || text.split(['\n', '\r']);
    lines().map(|line| line.matches('|').count()).max().unwrap_or(0) * lines().count() <= 2 * text.len()
}

fn formatted(text: &str) -> Option<String> {
    if text.len() > MAX_MARKDOWN {
        return None;
    }
    let mut options = Options::ENABLE_STRIKETHROUGH | Options::ENABLE_TASKLISTS;
    options.set(Options::ENABLE_TABLES, has_affordable_tables(text));
    // For each open link or image, whether it became a link.
    let (mut links, mut output) = (Vec::new(), String::new());
    html::push_html(&mut output, Parser::new_ext(text, options).flat_map(|event| tame(event, &mut links)).flatten());
    Some(with_attributes(output)).filter(|html| html.len() <= MAX_GROWTH * text.len() + 4096)
}

fn verbatim(text: &str) -> String {
    let block = [
        Event::Start(Tag::CodeBlock(CodeBlockKind::Indented)),
        Event::Text(text.into()),
        Event::End(TagEnd::CodeBlock),
    ];
    let mut output = String::new();
    html::push_html(&mut output, block.into_iter());
    output
}

pub fn to_html(text: &str) -> String {
    formatted(text).unwrap_or_else(|| with_attributes(verbatim(text)))
}

fn with_attributes(output: String) -> String {
    // Text cannot hold these, as its `<` is escaped. The page's policy allows no inline style, and
    // what scrolls must be in reach of the keyboard.
    [
        ("<a href=", r#"<a target="_blank" rel="noopener noreferrer nofollow" href="#),
        ("<pre>", r#"<pre tabindex="0">"#),
        ("<table>", r#"<table tabindex="0">"#),
        (r#"<th style="text-align: "#, r#"<th class="align-"#),
        (r#"<td style="text-align: "#, r#"<td class="align-"#),
    ]
    .into_iter()
    .fold(output, |html, (from, to)| html.replace(from, to))
}

fn tame<'a>(event: Event<'a>, links: &mut Vec<bool>) -> [Option<Event<'a>>; 2] {
    let mut link = |link_type, dest_url: pulldown_cmark::CowStr<'a>| {
        let allowed =
            (is_web_link(&dest_url) || link_type == pulldown_cmark::LinkType::Email) && !links.contains(&true);
        links.push(allowed);
        allowed.then(|| Event::Start(Tag::Link { link_type, dest_url, title: "".into(), id: "".into() }))
    };
    let event = match event {
        Event::Html(text) | Event::InlineHtml(text) => Some(Event::Text(text)),
        Event::Start(Tag::HtmlBlock) => Some(Event::Start(Tag::CodeBlock(CodeBlockKind::Indented))),
        Event::End(TagEnd::HtmlBlock) => Some(Event::End(TagEnd::CodeBlock)),
        Event::Start(Tag::CodeBlock(_)) => Some(Event::Start(Tag::CodeBlock(CodeBlockKind::Indented))),
        Event::Start(Tag::Link { link_type, dest_url, .. }) => link(link_type, dest_url),
        // Loading it would tell a third party who reads the page, so it becomes a link.
        Event::Start(Tag::Image { link_type, dest_url, .. }) => {
            return [link(link_type, dest_url), Some(Event::Text("Image: ".into()))];
        }
        Event::End(TagEnd::Link | TagEnd::Image) => (links.pop() == Some(true)).then_some(Event::End(TagEnd::Link)),
        // The page's own heading is the only first one.
        Event::Start(Tag::Heading { level, .. }) => Some(Event::Start(Tag::Heading {
            level: below_title(level),
            id: None,
            classes: Vec::new(),
            attrs: Vec::new(),
        })),
        Event::End(TagEnd::Heading(level)) => Some(Event::End(TagEnd::Heading(below_title(level)))),
        Event::TaskListMarker(done) => Some(Event::Text(if done { "☑ " } else { "☐ " }.into())),
        Event::SoftBreak => Some(Event::HardBreak),
        other => Some(other),
    };
    [event, None]
}

fn below_title(level: HeadingLevel) -> HeadingLevel {
    if level <= HeadingLevel::H2 { HeadingLevel::H2 } else { HeadingLevel::H3 }
}

#[cfg(test)]
mod tests {
    use super::to_html;

    #[test]
    fn no_text_grows_out_of_proportion() {
        let table = format!("\n\n{}|\n{}|\n{}", "|a".repeat(512), "|:-:".repeat(512), "a\n".repeat(512));
        for text in [
            table.repeat(3),
            table.replace('\n', "\r"),
            ">".repeat(5000),
            format!("[a]:http://\n\n{}", "[a] ".repeat(5000)),
        ] {
            assert!(to_html(&text).len() < 16 * text.len());
        }
    }

    #[test]
    fn text_stays_text() {
        let table = [
            ("<script>x</script>", "<pre tabindex=\"0\"><code>&lt;script&gt;x&lt;/script&gt;</code></pre>\n"),
            ("a <img src=x onerror=y>", "<p>a &lt;img src=x onerror=y&gt;</p>\n"),
            ("[a](javascript:x) [b](JaVa&#x53;cript:x) [c](//evil.example) [d](/share/)", "<p>a b c d</p>\n"),
            ("![a](data:image/png;base64,AA)", "<p>Image: a</p>\n"),
            ("```\"><x\n1\n```", "<pre tabindex=\"0\"><code>1\n</code></pre>\n"),
            (
                "![a](https://x.example/\"b.png)",
                "<p><a target=\"_blank\" rel=\"noopener noreferrer nofollow\" href=\"https://x.example/%22b.png\">Image: a</a></p>\n",
            ),
        ];
        for (markdown, expected) in table {
            assert_eq!(to_html(markdown), expected);
        }
    }
}
