//! Point updates all read one input; a log entry runs its statements one after another. This finds
//! an order in which that makes no difference.

use std::collections::BTreeSet;

use super::overlap::Targets;
use crate::{Key, PointUpdate};

/// The point updates of one program, ordered so that none reads what an earlier one wrote.
/// There is no such order for a swap, and none is looked for among very many constraints.
pub fn in_sequence(updates: Vec<PointUpdate>) -> Option<Vec<PointUpdate>> {
    if updates.len() < 2 || updates.iter().all(PointUpdate::is_blind) {
        return Some(updates);
    }
    let followers = followers(&updates)?;
    let mut waiting_on = vec![0_usize; updates.len()];
    followers.iter().flatten().for_each(|&follower| waiting_on[follower] += 1);

    let mut ready: BTreeSet<usize> = (0..updates.len()).filter(|&index| waiting_on[index] == 0).collect();
    let mut unplaced: Vec<Option<PointUpdate>> = updates.into_iter().map(Some).collect();
    let mut sequence = Vec::with_capacity(unplaced.len());
    while let Some(next) = ready.pop_first() {
        sequence.extend(unplaced[next].take());
        for &follower in &followers[next] {
            waiting_on[follower] -= 1;
            if waiting_on[follower] == 0 {
                ready.insert(follower);
            }
        }
    }
    (sequence.len() == unplaced.len()).then_some(sequence)
}

/// For each update, those that must come after it: the writers of what it reads, and the later
/// writers of what it writes.
fn followers(updates: &[PointUpdate]) -> Option<Vec<Vec<usize>>> {
    let mut targets = Targets::default();
    updates.iter().enumerate().for_each(|(index, update)| targets.insert(update.target(), index));

    let mut constraints_left = 1024 + 16 * updates.len();
    let mut all = Vec::with_capacity(updates.len());
    for (index, update) in updates.iter().enumerate() {
        let stem: Vec<Key> = update.target().stem().cloned().collect();
        let mut followers: Vec<usize> = targets.overlapping(&stem).collect();
        constraints_left = constraints_left.checked_sub(followers.len())?;
        followers.retain(|&other| other > index);
        for read in update.reads() {
            let read: Vec<Key> = read.stem().cloned().collect();
            for writer in targets.overlapping(&read).filter(|&other| other != index) {
                constraints_left = constraints_left.checked_sub(1)?;
                followers.push(writer);
            }
        }
        all.push(followers);
    }
    Some(all)
}
