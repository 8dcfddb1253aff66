//! Times and rates, as people write them.

use std::time::Duration;

/// A hundred years.
pub const MAX_DURATION: Duration = Duration::from_secs(3_155_760_000);

/// Seconds, or a time as people write it: `90m`, `7d`, `1h 30m`, `2 Weeks`.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let text = text.trim();
    // humantime reads a bare M as months, and people mean minutes by it as often.
    let ambiguous = text.split(|c: char| !c.is_ascii_alphabetic()).any(|unit| unit == "M");
    let parsed = match text.parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(&text.to_ascii_lowercase()).ok().filter(|_| !ambiguous),
    };
    parsed
        .filter(|time| (Duration::from_millis(1)..=MAX_DURATION).contains(time))
        .ok_or("expected a time such as 90s, 15m or 7d")
}

/// So many in so long.
#[derive(Clone, Copy, Debug)]
pub struct Rate {
    pub count: i64,
    pub window: Duration,
}

impl std::str::FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(count, window): (&str, &str)| {
            let window = duration(window).or_else(|_| duration(&format!("1{}", window.trim()))).ok()?;
            Some(Self { count: count.trim().parse::<u32>().ok().filter(|&count| count > 0)?.into(), window })
        };
        text.split_once('/').and_then(parse).ok_or("expected a count and a time, such as 100/15m")
    }
}
