use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const ID: &str = "00a1b2c3-0d4e-4f50-8a6b-0c7d8e9f1a2b";

fn spellings() -> Vec<String> {
    let bare = ID.replace('-', "");
    let shifted =
        |zero: u32| ID.chars().map(|c| c.to_digit(10).and_then(|d| char::from_u32(zero + d)).unwrap_or(c)).collect();
    vec![
        ID.into(),
        ID.to_uppercase(),
        format!("{{{ID}}}"),
        format!("({ID})"),
        format!("a{ID}b"),
        format!("URN:UUID:{ID}"),
        bare.chars().flat_map(|c| [c, '-', '-']).collect(),
        format!("{}urn:{}uurn:uid:{}", &bare[..5], &bare[5..9], &bare[9..]),
        format!("+{}", &bare[1..]),
        format!("{{ {}}}", &bare[1..]),
        format!("0x{}", &bare[2..]),
        format!("{}_{}", &bare[1..9], &bare[9..]),
        "a1b2c3-d4e-4f50-8a6b-c7d8e9f1a2b".into(),
        "{0x00a1b2c3,0x0d4e,0x4f50,{0x8a,0x6b,0x0c,0x7d,0x8e,0x9f,0x1a,0x2b}}".into(),
        shifted(0xff10),
        shifted(0x660),
        shifted(0x1d7d8),
        bare,
    ]
}

#[test]
fn every_spelling_is_the_same_uuid() {
    for spelling in spellings() {
        assert!(spelled_by(&spelling).contains(&ID.parse().unwrap()), "{spelling}");
    }
    for other in [
        "hello",
        "1234",
        "2026-12-20-10-30",
        "20260101-120000-123456",
        "507f1f77bcf86cd799439011",
        &format!("thread-{ID}"),
        &format!("{ID}-1"),
    ] {
        assert!(spelled_by(other).is_empty(), "{other}");
    }
}

#[test]
fn an_escaped_form_feed_is_read_as_white_space_and_as_a_digit() {
    let (bare, starting_with_f) = (ID.replace('-', ""), format!("f{}", &ID[1..]));
    assert!(within(format!(r#""\f{}\f""#, &bare[2..]).as_bytes()).contains(&ID.parse().unwrap()));
    assert!(within(format!(r#""\\f\u0030{}""#, &ID[2..]).as_bytes()).contains(&starting_with_f.parse().unwrap()));
}

#[test]
fn a_long_hash_or_dump_costs_two_lookups() {
    for length in [64u64, 100_000] {
        let dump: String = (0..length).map(|n| char::from_digit((n * n / 7 % 16) as u32, 16).unwrap()).collect();
        assert_eq!(within(dump.as_bytes()).len(), 2);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1500, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_uuid_is_found_however_it_is_escaped_surrounded_and_cut(
        spelling in prop::sample::select(spellings()),
        escapes in prop::collection::vec(0..4usize, 1..5),
        before in prop::collection::vec(any::<u8>(), 0..8),
        size in 1..50usize,
    ) {
        let escape = |(c, how): (char, &usize)| match how {
            0 => c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")).collect(),
            1 => c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\\\u{unit:04X}")).collect(),
            2 => c.to_string().bytes().map(|byte| format!("%{byte:02x}")).collect(),
            _ => c.to_string(),
        };
        let escaped: String = spelling.chars().zip(escapes.iter().cycle()).map(escape).collect();
        let (mut search, mut found) = (Search::default(), HashSet::new());
        for chunk in [&before[..], b"\"A2A_USER_", escaped.as_bytes()].concat().chunks(size) {
            search.feed(chunk, &mut found);
        }
        search.finish(&mut found);
        prop_assert!(found.contains(&ID.parse().unwrap()), "{escaped}");
    }

    #[test]
    fn a_uuid_in_its_usual_form_is_found_among_any_digits(before in "[0-9a-f-]{0,400}", after in "[0-9a-f-]{0,400}") {
        let text = [&before, ID, &after].concat();
        prop_assert!(within(text.as_bytes()).contains(&ID.parse().unwrap()));
    }
}
