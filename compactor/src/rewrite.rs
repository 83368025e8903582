//! Carries out what the SPARQL queries select. Nothing here looks at a path.

use std::collections::HashMap;

use barql::{Combiner, Composition, PointUpdate};
use sparql::{Facts, Pair, Selection};

use crate::resolve::SMALL;
use crate::take::Step;
use crate::{Error, Rewrite, Rule, Window};

/// A rewrite gives its neighbours new neighbours. Each level of nesting may need a pass of its own;
/// what is left after these is met again when the window is merged with the next.
const MOST_PASSES: usize = 8;

pub(crate) fn rewrite(
    window: &Window,
    steps: &mut Vec<Step>,
    rewrites: &mut Vec<Rewrite>,
) -> Result<(), Error> {
    for _ in 0..MOST_PASSES {
        let selection = sparql::select_rewrites(&facts(window, steps))?;
        let mut fates = deletions(steps, &selection);
        compose(window, steps, &selection.compose, &mut fates);

        let already = rewrites.len();
        let timestamp = |step: &Step| window.entries[step.entry].timestamp;
        rewrites.extend(steps.iter().zip(&fates).filter_map(|(step, fate)| {
            let Fate { rule, other, query } = (*fate)?;
            let (target, other) = (step.update.target().clone(), Some(timestamp(&steps[other])));
            Some(Rewrite { rule, entry: timestamp(step), target, other, query: Some(query) })
        }));
        if rewrites.len() == already {
            break;
        }
        let mut fates = fates.iter();
        steps.retain(|_| matches!(fates.next(), Some(None)));
    }
    Ok(())
}

/// Why a step leaves the window.
#[derive(Clone, Copy)]
struct Fate {
    rule: Rule,
    other: usize,
    query: &'static str,
}

fn facts<'a>(window: &Window, steps: &'a [Step]) -> Vec<Facts<'a>> {
    let timestamps = steps.iter().map(|step| window.entries[step.entry].timestamp);
    let facts =
        steps.iter().zip(window.protected.counts_before(timestamps)).map(|(step, protected_before)| Facts {
            update: &step.update,
            reads: &step.reads,
            place_in_whole: step.place_in_whole,
            exact: step.exact,
            protected_before,
        });
    facts.collect()
}

/// Goes backwards, since a cascade depends on the fate of a later step.
fn deletions(steps: &[Step], selection: &Selection) -> Vec<Option<Fate>> {
    let next_of = |pairs: &[Pair], update| {
        pairs.binary_search_by_key(&update, |pair| pair.update).ok().map(|found| pairs[found].next)
    };
    let mut fates: Vec<Option<Fate>> = vec![None; steps.len()];
    let mut end = steps.len();
    for together in steps.chunk_by(|_, step| step.place_in_whole.is_some_and(|place| place > 0)).rev() {
        let start = end - together.len();
        for update in start..end {
            let outright = next_of(&selection.delete, update).map(|next| (next, "delete.rq"));
            let in_turn = || Some((fates[next_of(&selection.cascade, update)?]?.other, "cascade.rq"));
            fates[update] =
                outright.or_else(in_turn).map(|(other, query)| Fate { rule: Rule::Delete, other, query });
        }
        if fates[start..end].iter().any(Option::is_none) {
            fates[start..end].fill(None);
        }
        end = start;
    }
    fates
}

/// Goes forwards, so that a chain of folds gathers in its last step.
fn compose(window: &Window, steps: &mut [Step], pairs: &[Pair], fates: &mut [Option<Fate>]) {
    // Edits are gathered and written out once, since folding them two at a time would be quadratic.
    let mut edits: HashMap<usize, Composition> = HashMap::new();
    for &Pair { update, next } in pairs {
        // Where the next one is deleted, the cascade has taken this one too.
        if fates[update].is_some() {
            continue;
        }
        let (first, second) = (&steps[update].update, &steps[next].update);
        if first.combiner() == Combiner::Edit {
            let Some(gathered) = gather(&mut edits, update, first, second) else { continue };
            edits.insert(next, gathered);
        } else {
            let Some(folded) = fold(first, second) else { continue };
            let origin = steps[update].moved_from.unwrap_or(window.entries[steps[update].entry].timestamp);
            let into = &mut steps[next];
            into.moved_from = (!folded.is_blind()).then_some(origin);
            into.reads = folded.reads();
            into.update = folded;
        }
        fates[update] = Some(Fate { rule: Rule::Compose, other: next, query: "compose.rq" });
    }
    for (last, gathered) in edits {
        let update = &mut steps[last].update;
        *update = PointUpdate::with_constant(update.target().clone(), Combiner::Edit, gathered.finish());
    }
}

/// All the edits that have gathered in `first`, and then `second`.
fn gather(
    edits: &mut HashMap<usize, Composition>,
    position: usize,
    first: &PointUpdate,
    second: &PointUpdate,
) -> Option<Composition> {
    let mut gathered = Composition::default();
    match edits.remove(&position) {
        Some(earlier) => gathered = earlier,
        None => gathered.then(first.constant()?).ok()?,
    }
    gathered.then(second.constant()?).ok().map(|()| gathered)
}

/// One point update for two that have one target and constant operands, if it is the better one.
fn fold(first: &PointUpdate, second: &PointUpdate) -> Option<PointUpdate> {
    let operand = second.combiner().combine(first.constant()?.clone(), second.constant()?).ok()?;
    let acceptable = match first.combiner() {
        // A replica that missed only the second would be sent the whole value.
        Combiner::Assign => operand.size() <= SMALL,
        Combiner::Add | Combiner::Multiply => operand.as_safe_integer().is_some(),
        _ => true,
    };
    acceptable.then(|| PointUpdate::with_constant(second.target().clone(), first.combiner(), operand))
}
