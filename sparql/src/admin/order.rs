//! A total order for `ORDER BY`. Oxigraph compares two numbers by size, but a number and a string by
//! their spellings, so that 9 < 10 < "5x" < 9. A sort may then panic, or leave the numbers out of order.

use spargebra::algebra::{Expression, Function, GraphPattern, OrderExpression};
use spargebra::term::NamedNodePattern;

use super::walk::visit;
use crate::vocabulary::Word;

/// Has every sort put numbers after other literals, if the pattern can bind one variable to both.
pub fn keep_numbers_apart(pattern: &mut GraphPattern) {
    let mut may_mix = false;
    visit(pattern, &mut |part| may_mix |= reads_any_literal(part));
    if may_mix {
        visit(pattern, &mut |part| {
            if let GraphPattern::OrderBy { expression: keys, .. } = part {
                *keys = keys.drain(..).flat_map(|key| [whether_numeric(&key), key]).collect();
            }
        });
    }
}

fn reads_any_literal(pattern: &GraphPattern) -> bool {
    match pattern {
        GraphPattern::Bgp { patterns } => patterns.iter().any(|triple| match &triple.predicate {
            NamedNodePattern::NamedNode(property) => *property == Word::Value.iri(),
            NamedNodePattern::Variable(_) => true,
        }),
        GraphPattern::Path { path, .. } => {
            let spelling = path.to_string();
            spelling.contains(Word::Value.iri().as_str()) || spelling.contains('!')
        }
        _ => false,
    }
}

fn whether_numeric(key: &OrderExpression) -> OrderExpression {
    let test = |value: &Expression| Expression::FunctionCall(Function::IsNumeric, vec![value.clone()]);
    match key {
        OrderExpression::Asc(value) => OrderExpression::Asc(test(value)),
        OrderExpression::Desc(value) => OrderExpression::Desc(test(value)),
    }
}
