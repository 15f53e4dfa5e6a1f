//! The assignment of least cost where each row may take one of a few columns, or none.
//!
//! Rows are added one at a time along a shortest augmenting path (Jonker and Volgenant 1987). A search ends at the first
//! free column, so the time goes as the number of rows. A dense solver would need that number squared in memory.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

/// Costs are rounded to this, so that they can be ordered and added exactly.
const STEP: f64 = 1e-6;

/// For each row, the column that it takes. `offers` has each row's columns with their costs; taking none costs 0.
pub fn assign(offers: &[Vec<(usize, f64)>], columns: usize) -> Vec<Option<usize>> {
    // Each row has a further column of its own, which stands for none.
    let choices = |row: usize| {
        offers[row].iter().map(|&(column, cost)| (column, (cost / STEP).round() as i64)).chain([(columns + row, 0)])
    };
    let mut prices = vec![0; columns + offers.len()];
    let mut owners: Vec<Option<usize>> = vec![None; prices.len()];
    // Each row's column, and its cost.
    let mut taken = vec![(usize::MAX, 0); offers.len()];
    for first in 0..offers.len() {
        // For each column: the length of the shortest path to it, the last row on that, and that row's cost for it.
        let mut reached: HashMap<usize, (i64, usize, i64)> = HashMap::new();
        let mut queue: BinaryHeap<_> =
            choices(first).map(|(column, cost)| Reverse((cost + prices[column], column, first, cost))).collect();
        let (mut free, longest) = loop {
            let Reverse((length, column, from, cost)) = queue.pop().expect("a row can always take none");
            if reached.contains_key(&column) {
                continue;
            }
            reached.insert(column, (length, from, cost));
            let Some(row) = owners[column] else { break (column, length) };
            let so_far = length - taken[row].1 - prices[column];
            queue.extend(choices(row).map(|(next, cost)| Reverse((so_far + cost + prices[next], next, row, cost))));
        };
        reached.iter().for_each(|(&column, &(length, ..))| prices[column] += longest - length);
        while let Some(&(_, row, cost)) = reached.get(&free) {
            owners[free] = Some(row);
            free = std::mem::replace(&mut taken[row], (free, cost)).0;
        }
    }
    taken.into_iter().map(|(column, _)| (column < columns).then_some(column)).collect()
}

#[cfg(test)]
mod tests {
    use crate::base::Random;

    fn least(offers: &[Vec<(usize, f64)>], used: u32) -> f64 {
        let Some((own, rest)) = offers.split_first() else { return 0.0 };
        let free = own.iter().filter(|(column, _)| used >> column & 1 == 0);
        free.map(|(column, cost)| cost + least(rest, used | 1 << column)).fold(least(rest, used), f64::min)
    }

    #[test]
    fn it_finds_the_least_of_all_assignments() {
        let mut random = Random::new(1, 0);
        for _ in 0..300 {
            let mut offer =
                |_| random.order(6)[..3].iter().map(|&column| (column, random.between(-5.0, 1.0))).collect();
            let offers: Vec<Vec<(usize, f64)>> = (0..7).map(&mut offer).collect();
            let chosen = super::assign(&offers, 6);
            let taken =
                offers.iter().zip(chosen).filter_map(|(own, column)| own.iter().find(|own| Some(own.0) == column));
            let (used, cost) = taken.fold((0u32, 0.0), |(used, sum), &(column, cost)| {
                assert_eq!(used >> column & 1, 0);
                (used | 1 << column, sum + cost)
            });
            assert!((cost - least(&offers, 0)).abs() < 1e-4, "{used:b}");
        }
    }
}
