//! Which object is reconciled next. An object is never reconciled twice at once, and never waits twice.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    hash::Hash,
};

use tokio::time::Instant;

/// Objects that wait for room in a quota all wake when there is some, and all but a few would be refused again.
/// So they have a narrow lane of their own, in which the rest see the room taken before their turn comes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Lane {
    #[default]
    Usual,
    OverQuota,
}

impl Lane {
    fn width(self) -> usize {
        match self {
            Self::Usual => 32,
            Self::OverQuota => 2,
        }
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Progress {
    #[default]
    Idle,
    Waiting,
    Running {
        is_woken: bool,
    },
}

#[derive(Default)]
struct Entry {
    progress: Progress,
    lane: Lane,
    timer: Option<Instant>,
}

pub struct Queue<K> {
    /// An object that is idle with no timer has no entry.
    entries: HashMap<K, Entry>,
    waiting: [VecDeque<K>; 2],
    running: [usize; 2],
    timers: BTreeSet<(Instant, K)>,
}

impl<K: Clone + Ord + Hash> Queue<K> {
    pub fn new() -> Self {
        Self {
            entries: HashMap::new(),
            waiting: Default::default(),
            running: [0; 2],
            timers: BTreeSet::new(),
        }
    }

    pub fn wake(&mut self, key: K) {
        let entry = self.entries.entry(key.clone()).or_default();
        if let Some(timer) = entry.timer.take() {
            self.timers.remove(&(timer, key.clone()));
        }
        match entry.progress {
            Progress::Idle => {
                entry.progress = Progress::Waiting;
                self.waiting[entry.lane as usize].push_back(key);
            }
            Progress::Waiting => {}
            Progress::Running { .. } => entry.progress = Progress::Running { is_woken: true },
        }
    }

    /// Returns an object to reconcile, which counts as running until `finish`.
    pub fn start(&mut self, now: Instant) -> Option<K> {
        while let Some((_, key)) = self.timers.first().filter(|(due, _)| *due <= now).cloned() {
            self.wake(key);
        }
        let has_room = |lane: &Lane| self.running[*lane as usize] < lane.width();
        let mut open = [Lane::Usual, Lane::OverQuota].into_iter().filter(has_room);
        let (lane, key) = open.find_map(|lane| Some((lane, self.waiting[lane as usize].pop_front()?)))?;
        self.running[lane as usize] += 1;
        self.entries.entry(key.clone()).or_default().progress = Progress::Running { is_woken: false };
        Some(key)
    }

    pub fn finish(&mut self, key: K, lane: Lane, timer: Option<Instant>) {
        let Some(entry) = self.entries.remove(&key) else { return };
        self.running[entry.lane as usize] -= 1;
        if let Some(due) = timer {
            self.timers.insert((due, key.clone()));
            self.entries.insert(key.clone(), Entry { progress: Progress::Idle, lane, timer });
        }
        if entry.progress == (Progress::Running { is_woken: true }) {
            self.wake(key);
        }
    }

    pub fn next_timer(&self) -> Option<Instant> {
        self.timers.first().map(|(due, _)| *due)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn started(queue: &mut Queue<u32>, now: Instant) -> Vec<u32> {
        std::iter::from_fn(|| queue.start(now)).collect()
    }

    #[test]
    fn wakes_merge_and_one_during_a_reconcile_brings_another() {
        let (mut queue, now) = (Queue::new(), Instant::now());
        [1, 2, 1].into_iter().for_each(|key| queue.wake(key));
        assert_eq!(started(&mut queue, now), [1, 2]);

        queue.wake(1);
        assert_eq!(started(&mut queue, now), [0; 0]);
        queue.finish(1, Lane::Usual, None);
        queue.finish(2, Lane::Usual, None);
        assert_eq!(started(&mut queue, now), [1]);
        queue.finish(1, Lane::Usual, None);
        assert!(queue.entries.is_empty());
    }

    #[test]
    fn a_timer_runs_out_once_unless_a_wake_comes_first() {
        let (mut queue, now) = (Queue::new(), Instant::now());
        let later = now + Duration::from_secs(60);
        [1, 2].into_iter().for_each(|key| queue.wake(key));
        for key in started(&mut queue, now) {
            queue.finish(key, Lane::Usual, Some(later));
        }
        assert_eq!(queue.next_timer(), Some(later));

        queue.wake(1);
        assert_eq!(started(&mut queue, now), [1]);
        queue.finish(1, Lane::Usual, None);
        assert_eq!(started(&mut queue, later), [2]);
        assert_eq!(queue.next_timer(), None);
    }

    #[test]
    fn objects_over_quota_take_turns_and_hold_up_nobody() {
        let (mut queue, now) = (Queue::new(), Instant::now());
        (0..10).for_each(|key| queue.wake(key));
        for key in started(&mut queue, now) {
            queue.finish(key, Lane::OverQuota, Some(now + Duration::from_secs(60)));
        }

        (0..=10).for_each(|key| queue.wake(key));

        assert_eq!(started(&mut queue, now), [10, 0, 1]);
    }
}
