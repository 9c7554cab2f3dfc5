use super::*;
use crate::ensemble::{Ensemble, Weights, flat, from_flat};
use crate::random::{Key, Purpose};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};

struct Channels {
    rank: usize,
    to: Vec<Sender<Vec<f64>>>,
    from: Mutex<Vec<Receiver<Vec<f64>>>>,
    sent: AtomicU64,
}

impl Link for Channels {
    fn exchange(&self, outgoing: Vec<Vec<f64>>) -> Result<Vec<Vec<f64>>> {
        for (rank, message) in outgoing.into_iter().enumerate() {
            self.sent.fetch_add(8 * message.len() as u64 * u64::from(rank != self.rank), Ordering::Relaxed);
            self.to[rank].send(message).unwrap();
        }
        Ok(self.from.lock().unwrap().iter().map(|from| from.recv().unwrap()).collect())
    }

    fn bytes_sent(&self) -> u64 {
        self.sent.load(Ordering::Relaxed)
    }
}

/// What `work` gives on each of `size` ranks, which are threads.
pub(crate) fn on_ranks<T: Send>(size: usize, work: impl Fn(&Team) -> T + Sync) -> Vec<T> {
    let mut senders = vec![Vec::new(); size];
    let connect = |to: &mut Vec<Sender<Vec<f64>>>| {
        let (sender, receiver) = channel();
        to.push(sender);
        receiver
    };
    let receivers: Vec<Vec<_>> = (0..size).map(|_| senders.iter_mut().map(connect).collect()).collect();
    std::thread::scope(|scope| {
        let start = |(rank, (to, from))| {
            let link = Channels { rank, to, from: Mutex::new(from), sent: AtomicU64::new(0) };
            let (team, work) = (Team { rank, size, link: Some(Arc::new(link)), ..Team::solo() }, &work);
            scope.spawn(move || work(&team))
        };
        let ranks: Vec<_> = senders.into_iter().zip(receivers).enumerate().map(start).collect();
        ranks.into_iter().map(|rank| rank.join().unwrap()).collect()
    })
}

fn normals(rows: usize, members: usize) -> Ensemble {
    let mut values = vec![0.0; rows * members];
    Key::new(1, Purpose::PriorState, 0).fill(0, members, &mut values);
    from_flat(values, members)
}

fn part(all: &Ensemble, share: &Share) -> Ensemble {
    all.slice(ndarray::s![share.own(), ..]).to_owned()
}

#[test]
fn sums_are_right_and_have_the_same_bits_on_any_number_of_ranks() {
    let all = normals(1001, 3);
    let regions = [(0.0, 1001.0), (17.5, 600.25), (900.5, 1100.0), (3.25, 3.5)]
        .map(|(low, high)| Weights::Stretch { low, high, cells: 1001, scale: 0.1 });
    let on = |size: usize| {
        on_ranks(size, |team| {
            let share = Share::even(team, 1001, 8);
            share.sums(&part(&all, &share), &regions).unwrap()
        })
    };
    let alone = on(1).remove(0);
    for ((region, member), sum) in alone.indexed_iter() {
        let plain: f64 = (0..1001).map(|cell| regions[region].at(cell) * all[[cell, member]]).sum();
        assert!((sum - plain).abs() < 1e-12);
    }
    for size in [2, 3, 7, 16] {
        assert!(on(size).iter().all(|sums| sums == alone), "{size}");
    }
}

#[test]
fn a_rank_sends_a_few_numbers_for_a_sum_of_any_length() {
    let sent = on_ranks(3, |team| {
        let share = Share::even(team, 1_000_003, 8);
        assert_eq!(share.total(share.own().map(|row| (row, [1.0]))).unwrap(), [1_000_003.0]);
        team.bytes_sent()
    });
    // Two runs at most for each of 17 lengths, with four numbers each.
    assert!(sent.iter().all(|&bytes| bytes <= 2 * 17 * 4 * 8), "{sent:?}");
}

#[test]
fn a_relay_gives_the_bits_of_one_sweep_whether_or_not_the_recurrence_forgets() {
    for (rows, memory, upward) in [(500, 0.1, true), (500, 1.0, true), (500, 0.99, false), (20, 1.0, false)] {
        let all = normals(rows, 1);
        let on = |size: usize| {
            let parts = on_ranks(size, |team| {
                let share = Share::even(team, rows, 8);
                let (terms, mut sums) = (&flat(&all)[share.own()], vec![0.0; share.own().len()]);
                let sweep = |entering: &[f64], _| {
                    let mut carried = entering[0];
                    for row in (0..terms.len()).map(|row| if upward { row } else { terms.len() - 1 - row }) {
                        carried = terms[row] + memory * carried;
                        sums[row] = carried;
                    }
                    vec![carried]
                };
                share.relay(upward, vec![0.0], sweep).unwrap();
                sums
            });
            parts.concat()
        };
        assert!(on(2) == on(1) && on(7) == on(1), "{rows} rows, {memory}");
    }
}

#[test]
fn foreign_rows_take_their_places_around_a_ranks_own() {
    let all = normals(30, 2);
    on_ranks(3, |team| {
        let share = Share::of_counts(team, [12, 0, 18][team.rank]).unwrap();
        let is_wanted = |row: &usize| row.is_multiple_of(7) || share.own().contains(row);
        let wanted: Vec<usize> = (0..30).filter(is_wanted).collect();
        let foreign: Vec<usize> = wanted.iter().copied().filter(|row| !share.own().contains(row)).collect();
        let mut held = part(&all, &share);
        share.widen(&mut held, &foreign).unwrap();
        assert_eq!(held, all.select(ndarray::Axis(0), &wanted));
    });
}
