//! A limit that many share, and that no one of them can use up.

use std::sync::{Arc, Mutex, MutexGuard};

use ahash::HashMap;

use super::lock::lock;
use crate::model::Holder;

/// Anyone may take from the first half. The second is kept for those who hold little.
pub struct Quota {
    limit: u64,
    /// How much is little.
    small_share: u64,
    usage: Mutex<Usage>,
}

#[derive(Default)]
struct Usage {
    total: u64,
    by_holder: HashMap<Holder, u64>,
}

impl Quota {
    /// `largest` is the most that one use can need.
    pub fn new(limit: u64, largest: u64) -> Arc<Self> {
        Arc::new(Self { limit, small_share: largest.max(limit / 16), usage: Mutex::default() })
    }

    fn usage(&self) -> MutexGuard<'_, Usage> {
        lock(&self.usage)
    }

    pub fn empty_reservation(self: &Arc<Self>, holder: Holder) -> Reservation {
        Reservation { quota: Arc::clone(self), holder, amount: 0 }
    }

    pub fn take_one(self: &Arc<Self>, holder: Holder) -> Option<Reservation> {
        let mut reservation = self.empty_reservation(holder);
        reservation.grow(1).then_some(reservation)
    }
}

/// Given back when it is dropped.
pub struct Reservation {
    quota: Arc<Quota>,
    holder: Holder,
    amount: u64,
}

impl Reservation {
    /// False if there is no room for this holder.
    pub fn grow(&mut self, more: u64) -> bool {
        let (quota, mut usage) = (&self.quota, self.quota.usage());
        let (total, own) = (usage.total + more, usage.by_holder.get(&self.holder).unwrap_or(&0) + more);
        if total > quota.limit || total > quota.limit / 2 && own > quota.small_share {
            return false;
        }
        usage.total = total;
        usage.by_holder.insert(self.holder.clone(), own);
        self.amount += more;
        true
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.amount == 0 {
            return;
        }
        let mut usage = self.quota.usage();
        usage.total -= self.amount;
        match usage.by_holder.get_mut(&self.holder) {
            Some(own) if *own > self.amount => *own -= self.amount,
            _ => drop(usage.by_holder.remove(&self.holder)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_holder_gets_half_and_each_further_one_a_sixteenth() {
        let quota = Quota::new(64, 1);
        let fill =
            |name: usize| Vec::from_iter(std::iter::from_fn(|| quota.take_one(Holder::Network(name.to_string()))));
        let held: Vec<Vec<Reservation>> = (0..10).map(fill).collect();
        assert_eq!(held.iter().map(Vec::len).collect::<Vec<_>>(), [32, 4, 4, 4, 4, 4, 4, 4, 4, 0]);
        drop(held);
        assert!(quota.usage().by_holder.is_empty());
        assert_eq!(fill(9).len(), 32);
    }
}
