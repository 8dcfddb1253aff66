use std::time::Duration;

use super::answer::{AnswerReader, Invalid, Piece};

/// Its headers, its body, and whether its connection could be used again. The same however it is cut.
fn read(answer: &str) -> Result<(String, String, bool), Invalid> {
    let outcomes = [1, 2, 7, usize::MAX].map(|size| {
        let (mut reader, mut headers, mut body) = (AnswerReader::new(false, true), Vec::new(), Vec::new());
        for chunk in answer.as_bytes().chunks(size) {
            reader.feed(chunk);
            while !reader.is_done()
                && let Some(piece) = reader.next()?
            {
                match piece {
                    Piece::Head(head) => head.header_to_h1_wire(&mut headers),
                    Piece::Body(chunk) => body.extend(chunk),
                }
            }
        }
        let is_kept = reader.keep_alive().is_some();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        if reader.close() { Ok((text(headers), text(body), is_kept)) } else { Err(Invalid) }
    });
    assert!(outcomes.iter().all(|outcome| *outcome == outcomes[0]), "{outcomes:?}");
    outcomes[0].clone()
}

#[test]
fn an_answer_ends_where_its_headers_say() {
    let table = [
        ("1.1 200 OK|content-LENGTH: 2||hi", "content-LENGTH: 2|", "hi", true),
        ("1.1 103 Hints|Link: a||HTTP/1.1 204 No||", "", "", true),
        ("1.1 304 Same|Content-Length: 9||", "Content-Length: 9|", "", true),
        ("1.1 200 OK|Transfer-Encoding: chunked||1;x=y|h|A|0123456789|0|Trailer: t||", "", "h0123456789", true),
        ("1.1 200 OK|Connection: X-Hop|x-hop: 1|A : b|  c|Content-Length: 0||", "A: b c|Content-Length: 0|", "", true),
        ("1.0 200 OK|Connection: Keep-Alive|Content-Length: 1||h", "Content-Length: 1|", "h", true),
        ("1.0 200 OK|Content-Length: 1||h", "Content-Length: 1|", "h", false),
        ("1.1 200 OK|Connection: close|Content-Length: 1||h", "Content-Length: 1|", "h", false),
        ("1.1 200 OK||until closed", "", "until closed", false),
        ("1.1 200 OK|Transfer-Encoding: chunked, gzip||0||", "", "0||", false),
        ("1.1 200 OK|Content-Length: 1||hHTTP/1.1 200 OK||", "Content-Length: 1|", "h", false),
        ("1.1 200 OK|Content-Length: 1|Transfer-Encoding: chunked||2|hi|0||", "", "hi", false),
        ("1.1 204 No|Content-Length: 2||", "Content-Length: 2|", "", false),
    ];
    let lines = |text: &str| text.replace('|', "\r\n");
    for (answer, headers, body, is_kept) in table {
        assert_eq!(read(&lines(&format!("HTTP/{answer}"))), Ok((lines(headers), lines(body), is_kept)), "{answer}");
    }
}

#[test]
fn an_answer_whose_end_cannot_be_found_is_an_error() {
    let table = [
        "Content-Length: 1|Content-Length: 2||hi",
        "Content-Length: +2||hi",
        "Content-Length: 99999999999999999999||",
        "Content-Length: 3||hi",
        "Transfer-Encoding: chunked||2|hi!|0||",
        "Transfer-Encoding: chunked||2\nhi|0||",
        "Transfer-Encoding: chunked|||hi|0||",
        "Transfer-Encoding: chunked||10000000000000002|hi|0||",
        "Transfer-Encoding: chunked||2|hi|",
        "no colon||",
    ];
    for rest in table {
        assert_eq!(read(&format!("HTTP/1.1 200 OK|{rest}").replace('|', "\r\n")), Err(Invalid), "{rest}");
    }
}

#[test]
fn the_answer_to_head_has_no_body_and_an_announced_timeout_is_read() {
    let mut reader = AnswerReader::new(true, false);
    reader.feed(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\nKeep-Alive: max=9, Timeout=2\r\n\r\n");
    assert!(matches!(reader.next(), Ok(Some(Piece::Head(_)))));
    assert_eq!(reader.keep_alive(), Some(Some(Duration::from_secs(2))));
}
