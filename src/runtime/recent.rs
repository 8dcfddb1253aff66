//! Answers that are shared for a moment, by those who wait for one and by those who come soon after.
//!
//! With thousands of keys most requests miss, and moka's upkeep of its entries then costs more than the question.

use std::collections::VecDeque;
use std::hash::Hash;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ahash::HashMap;
use tokio::sync::OnceCell;
use tokio::time::Instant;

use super::lock::lock;

type Answer<V, E> = Arc<OnceCell<Result<V, E>>>;

pub struct Recent<K, V, E> {
    /// From the moment before a question is asked. So there are no more entries than requests in that time.
    life: Duration,
    entries: Mutex<Entries<K, V, E>>,
}

struct Entries<K, V, E> {
    by_key: HashMap<K, (Instant, Answer<V, E>)>,
    oldest_first: VecDeque<(Instant, K)>,
}

impl<K: Clone + Eq + Hash, V: Clone, E: Clone> Recent<K, V, E> {
    pub fn new(life: Duration) -> Self {
        Self { life, entries: Mutex::new(Entries { by_key: HashMap::default(), oldest_first: VecDeque::new() }) }
    }

    /// A failure is shared only by those who were waiting for it.
    pub async fn get<F: Future<Output = Result<V, E>>>(&self, key: K, ask: impl FnOnce() -> F) -> Result<V, E> {
        let answer = self.entry(key);
        match answer.get() {
            Some(known) => known.clone(),
            // Boxed, so that a hit does not carry its state.
            None => Box::pin(answer.get_or_init(ask)).await.clone(),
        }
    }

    fn entry(&self, key: K) -> Answer<V, E> {
        let Entries { by_key, oldest_first } = &mut *lock(&self.entries);
        let now = Instant::now();
        while oldest_first.front().is_some_and(|(end, _)| *end <= now)
            && let Some((end, old)) = oldest_first.pop_front()
        {
            if by_key.get(&old).is_some_and(|(current, _)| *current == end) {
                by_key.remove(&old);
            }
        }
        if let Some((_, answer)) = by_key.get(&key).filter(|(_, answer)| !matches!(answer.get(), Some(Err(_)))) {
            return Arc::clone(answer);
        }
        let (end, answer) = (now + self.life, Answer::default());
        oldest_first.push_back((end, key.clone()));
        by_key.insert(key, (end, Arc::clone(&answer)));
        answer
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use futures_util::future::{pending, ready};

    use super::*;

    #[test]
    fn an_answer_is_shared_while_it_lives_and_a_failure_is_not() {
        let ask = |recent: &Recent<u8, u8, ()>, key, answer| recent.get(key, || ready(answer)).now_or_never().unwrap();
        let (lasting, fleeting) = (Recent::new(Duration::from_secs(3600)), Recent::new(Duration::ZERO));
        assert!(lasting.get(1, pending).now_or_never().is_none());
        assert_eq!([Err(()), Ok(1), Ok(2)].map(|answer| ask(&lasting, 1, answer)), [Err(()), Ok(1), Ok(1)]);
        assert_eq!(ask(&lasting, 2, Ok(3)), Ok(3));
        assert_eq!([1, 1, 2].map(|key| ask(&fleeting, key, Ok(key))), [Ok(1), Ok(1), Ok(2)]);
        assert_eq!(ask(&fleeting, 2, Ok(4)), Ok(4));
        assert_eq!(lock(&fleeting.entries).by_key.len(), 1);
    }
}
