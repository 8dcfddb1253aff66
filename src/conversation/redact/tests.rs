use proptest::prelude::*;
use proptest::test_runner::RngSeed;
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
        "**Password:**\n```\n@\n```",
        "Here you go.\r\n\r\n**Password:**\r\n\r\n```text\r\n@\r\n```",
        "- name: DB_PASSWORD\n  value: @",
        "| password | @ |",
        "clientSecretValue: @",
        "Authorization: Token @",
        r#"password := "@""#,
        "password => @",
        "password=abc&@",
        "| name | type | value |\n|---|---|---|\n| DB_PASSWORD | string | @ |",
        "NO_REPLY_SMTP_PASSWORD=@",
        "PUBLIC_DB_PASSWORD=@",
        r#"~ password = "old" -> "@""#,
        "Password for admin: @",
        "**Password** – @",
        "password：@",
        "password\u{a0}= @",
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
fn text_that_would_be_read_over_and_over_is_masked_instead() {
    for piece in ["key=", "key:", "key:['"] {
        let masked = mask(&piece.repeat(2500));
        assert!(masked.len() < 200 && masked.ends_with(MASK), "{piece}");
    }
}

#[test]
fn a_key_is_hidden_wherever_a_stream_cuts_it() {
    let secret = key("sk-");
    let said = |pieces: &[&str], state: &str| {
        let history: Vec<_> = pieces.iter().map(|text| json!({"role": "agent", "parts": [{"text": text}]})).collect();
        json!(redacted(&Turn::of(Json::of(&json!({"history": history, "status": {"state": state}})).node())))
            .to_string()
    };
    for cut in 1..secret.len() {
        let (first, rest) = (format!("use {}", &secret[..cut]), format!("{} now", &secret[cut..]));
        for shown in [said(&[&first], "working"), said(&[&first, &rest], "completed")] {
            assert!(shown.contains("use ") && !shown.contains("sk") && !shown.contains("D4"), "{shown}");
        }
    }
}

#[test]
fn reasoning_in_the_text_is_left_out() {
    let table: [(&[&str], &str); 6] = [
        (&["[THINK]musing[/THINK]The answer"], "The answer"),
        (&["Use `<think>` tags"], "Use `<think>` tags"),
        (&["<think>musing</think>The answer"], "The answer"),
        (&["<thi", "nk>mus", "ing</th", "ink>The answer"], "The answer"),
        (&["musing</think>The answer"], "The answer"),
        (&["The answer<THINKING>musing"], "The answer"),
    ];
    for (pieces, expected) in table {
        let history: Vec<_> = pieces.iter().map(|text| json!({"role": "agent", "parts": [{"text": text}]})).collect();
        let turn = redacted(&Turn::of(Json::of(&json!({"id": "session:run", "history": history})).node()));
        assert_eq!(turn.id, "");
        assert_eq!(
            json!(turn.entries),
            json!([{"role": "agent", "initiated_by": null, "parts": [{"kind": "text", "text": expected}]}])
        );
    }
}

/// How many of a set's secrets are masked and how many look-alikes survive, each with its total.
fn score(set: &str) -> [(usize, usize); 2] {
    let mut counts = [(0, 0); 2];
    for case in set.replace('¦', "").split("\n=== ").skip(1) {
        let (name, marked) = case.split_once('\n').unwrap();
        let (mut text, mut spans, mut start) = (String::new(), Vec::new(), 0);
        for c in marked.chars() {
            match c {
                '⟦' | '⟪' => start = text.len(),
                '⟧' | '⟫' => spans.push((c == '⟧', start..text.len())),
                _ => text.push(c),
            }
        }
        let hidden = secrets(&text);
        for (is_secret, span) in spans {
            let mut bytes = span.clone().filter(|&at| !text.as_bytes()[at].is_ascii_whitespace());
            let right = bytes.all(|at| hidden.iter().any(|range| range.contains(&at)) == is_secret);
            let (hits, total) = &mut counts[usize::from(!is_secret)];
            (*hits, *total) = (*hits + usize::from(right), *total + 1);
            if !right {
                println!("{} in {name}: {:?}", if is_secret { "shown" } else { "lost" }, &text[span]);
            }
        }
    }
    counts
}

/// The figures of docs/pages.md.
#[test]
fn the_labelled_sets_score_as_the_manual_says() {
    let read = |name| std::fs::read_to_string(format!("{}/tests/redaction/{name}.txt", env!("CARGO_MANIFEST_DIR")));
    let scores = ["tuning", "held-out"].map(|name| score(&read(name).unwrap()));
    assert_eq!(scores, [[(193, 193), (436, 461)], [(133, 137), (360, 409)]]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_range_lies_within_the_text(pieces in prop::collection::vec(prop::sample::select(&[
        "password", "token", "key", "name", "value", "data", "kind: Secret", ":", ": ", "=", " == ", " ", "  ", "\t", "\n", "\r\n",
        "- ", "|", "│", ",", "\"", "'", "`", "```", "<", ">", "</", "{", "}", "(", "*", ".", "é", "\\", "%2", "x1y2z3", "---",
    ][..]), 0..24)) {
        let text = pieces.concat();
        prop_assert!(secrets(&text).iter().all(|range| range.start <= range.end && range.end <= text.len()));
    }
}
