//! Loops whose steps run in parallel on rayon's threads.
//!
//! Rayon's own iterators compile their whole scheduler anew for each loop, which would be a third of this crate's build. Here the
//! scheduler is compiled once, and a loop hands it its body as a `dyn Fn`. The results keep the order of the items, so nothing
//! depends on the number of threads.

use rayon::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

/// A loop is divided into at most about so many tasks for each thread. That evens out steps of very different cost.
const TASKS_OF_THREAD: usize = 64;

/// An item of a loop, and later what the body has made of it.
enum LoopItem<Item, Output> {
    Waiting(Item),
    Running,
    Done(Output),
}

/// The iterator itself runs on one thread, before any step of the loop.
pub trait Parallel: Iterator<Item: Send> + Sized {
    /// What the body makes of each item.
    fn par_map<Output: Send>(self, body: impl Fn(Self::Item) -> Output + Sync) -> Vec<Output> {
        self.par_map_in_runs(1, body)
    }

    /// As [`Self::par_map`], for cheap steps: a thread takes at least so many in a row.
    fn par_map_in_runs<Output: Send>(self, least: usize, body: impl Fn(Self::Item) -> Output + Sync) -> Vec<Output> {
        let mut slots = Vec::with_capacity(self.size_hint().0);
        for item in self {
            slots.push(Mutex::new(LoopItem::Waiting(item)));
        }
        for_each_index(slots.len(), least, &|index| {
            let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
            if let LoopItem::Waiting(item) = std::mem::replace(&mut *slot, LoopItem::Running) {
                *slot = LoopItem::Done(body(item));
            }
        });
        let mut outputs = Vec::with_capacity(slots.len());
        for slot in slots {
            if let Ok(LoopItem::Done(output)) = slot.into_inner() {
                outputs.push(output);
            }
        }
        outputs
    }

    /// Runs the body on each item.
    fn par_for_each(self, body: impl Fn(Self::Item) + Sync) {
        self.par_map(body);
    }

    /// All that the body yields for each item, end to end. Very many small items are best given to it in chunks.
    fn par_flat_map<Outputs: IntoIterator<Item: Send>>(
        self,
        body: impl Fn(Self::Item) -> Outputs + Sync,
    ) -> Vec<Outputs::Item> {
        let parts = self.par_map(|item| Vec::from_iter(body(item)));
        let mut outputs = Vec::with_capacity(parts.iter().map(Vec::len).sum());
        for mut part in parts {
            outputs.append(&mut part);
        }
        outputs
    }

    /// As [`Self::par_map`], or the error of the first item that fails. The items after a known failure are skipped.
    fn try_par_map<Output: Send, Error: Send>(
        self,
        body: impl Fn(Self::Item) -> Result<Output, Error> + Sync,
    ) -> Result<Vec<Output>, Error> {
        let first_failure = AtomicUsize::new(usize::MAX);
        let attempts = self.enumerate().par_map(|(index, item)| {
            let attempt = (index < first_failure.load(Ordering::Relaxed)).then(|| body(item));
            if let Some(Err(_)) = attempt {
                first_failure.fetch_min(index, Ordering::Relaxed);
            }
            attempt
        });
        let mut outputs = Vec::with_capacity(attempts.len());
        for attempt in attempts {
            if let Some(output) = attempt.transpose()? {
                outputs.push(output);
            }
        }
        Ok(outputs)
    }
}

impl<I: Iterator<Item: Send>> Parallel for I {}

/// What the body makes of each index below a count, for steps so cheap that [`Parallel::par_map`] would spend as long on its
/// bookkeeping. A task takes `run` of them in a row, and fewer than two whole runs stay on the calling thread.
pub fn tabulate<Output: Clone + Default + Send>(
    count: usize,
    run: usize,
    body: &(dyn Fn(usize) -> Output + Sync),
) -> Vec<Output> {
    if count < 2 * run {
        return (0..count).map(body).collect();
    }
    let mut outputs = vec![Output::default(); count];
    outputs.chunks_mut(run).enumerate().par_for_each(|(number, chunk)| {
        for (offset, output) in chunk.iter_mut().enumerate() {
            *output = body(number * run + offset);
        }
    });
    outputs
}

/// Calls the body for each index below a count. A thread takes at least `least` of them in a row.
fn for_each_index(count: usize, least: usize, body: &(dyn Fn(usize) + Sync)) {
    if count < 2 * least.max(1) {
        return (0..count).for_each(body);
    }
    let most = count / (TASKS_OF_THREAD * rayon::current_num_threads());
    (0..count).into_par_iter().with_min_len(least).with_max_len(most.max(least)).for_each(body);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_their_order_and_the_first_error_is_the_one_reported() {
        for count in [0, 1, 1000] {
            assert_eq!((0..count).par_map(|k| k * k), Vec::from_iter((0..count).map(|k| k * k)));
            assert_eq!(tabulate(count, 7, &|k| k * k), Vec::from_iter((0..count).map(|k| k * k)));
        }
        assert_eq!((0..4).par_flat_map(|k| 0..k), [0, 0, 1, 0, 1, 2]);
        assert_eq!((0..1000).try_par_map(|k| if k % 300 == 299 { Err(k) } else { Ok(k) }), Err(299));
        assert_eq!((0..3).try_par_map(Ok::<usize, ()>), Ok(vec![0, 1, 2]));
    }
}
