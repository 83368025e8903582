//! Resolve: the compactor knows what each entry did, so a computed write can become a blind write
//! of its result. That reads nothing, hides all earlier writes to its path, and is safe to repeat.

use barql::{Combiner, Error, Meter, Path, PointUpdate, Value};

/// The most bytes of JSON that a result may take the place of a computation with.
pub(crate) const SMALL: u64 = 256;

/// Resolves the point updates of an entry that took `before` to `after`. Also returns the targets
/// of those that it replaced or dropped.
pub(crate) fn resolve(
    updates: Vec<PointUpdate>,
    before: &Value,
    after: &Value,
    meter: &mut Meter,
) -> Result<(Vec<PointUpdate>, Vec<Path>), Error> {
    let (mut kept, mut resolved) = (Vec::new(), Vec::new());
    let mut state = before.clone();
    let count = updates.len();
    for (position, update) in updates.into_iter().enumerate() {
        let Some(operand) = update.operand_metered(before, meter)? else {
            resolved.push(update.target().clone());
            continue;
        };
        state = if position + 1 == count {
            after.clone()
        } else {
            update.write_metered(state, &operand, meter)?
        };
        match outcome(&update, &state) {
            Outcome::Unchanged => kept.push(update),
            Outcome::Nothing => resolved.push(update.target().clone()),
            Outcome::Blind(result) => {
                resolved.push(update.target().clone());
                kept.push(PointUpdate::with_constant(
                    update.target().stem().collect(),
                    Combiner::Assign,
                    result,
                ));
            }
        }
    }
    Ok((kept, resolved))
}

enum Outcome {
    Unchanged,
    Nothing,
    Blind(Value),
}

/// What to put in the place of `update`, which left `state`.
fn outcome(update: &PointUpdate, state: &Value) -> Outcome {
    let target = update.target();
    let result = state.at(target.stem());
    // An edit is as safe to repeat as a blind write already, and composes with its like.
    if update.is_blind()
        || (update.combiner() == Combiner::Edit && update.constant().is_some() && !update.is_guarded())
    {
        return Outcome::Unchanged;
    }
    // `:= null` would create the collections above it, which a `delete` does not.
    if update.combiner() == Combiner::Delete {
        let parent = state.at(target.stem().take(target.steps().len() - 1));
        if !matches!(parent, Value::Collection(_)) && result.is_null() {
            return Outcome::Nothing;
        }
    }
    let written_out = update.constant().map_or(0, Value::size);
    if result.size() <= SMALL.max(written_out) { Outcome::Blind(result.clone()) } else { Outcome::Unchanged }
}
