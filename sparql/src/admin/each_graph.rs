//! `GRAPH ?g { … }` as the standard has it: once for each named graph. Oxigraph only adds `?g` to each
//! triple pattern inside, which is the same for plain patterns, but has a subquery run once over all graphs.

use spargebra::algebra::GraphPattern;
use spargebra::term::{NamedNode, NamedNodePattern, Variable};

use super::walk::visit;

/// Where the two differ, writes the pattern out for each graph.
pub fn spell_out(pattern: &mut GraphPattern, graphs: impl Fn() -> Vec<NamedNode>) {
    visit(pattern, &mut |part| {
        if let GraphPattern::Graph { name: NamedNodePattern::Variable(variable), inner } = part
            && !is_plain(inner)
        {
            *part = union(&graphs(), variable, inner);
        }
    });
}

fn is_plain(pattern: &mut GraphPattern) -> bool {
    use GraphPattern::*;
    let mut is_plain = true;
    visit(pattern, &mut |part| {
        is_plain &= !matches!(part, Project { .. } | Values { .. } | Minus { .. } | Graph { .. });
    });
    is_plain
}

/// It is balanced, since the planner recurses and there may be very many graphs.
fn union(graphs: &[NamedNode], variable: &Variable, inner: &GraphPattern) -> GraphPattern {
    let bound_to = |bindings| GraphPattern::Values { variables: vec![variable.clone()], bindings };
    match graphs {
        [] => bound_to(Vec::new()),
        [graph] => GraphPattern::Join {
            left: bound_to(vec![vec![Some(graph.clone().into())]]).into(),
            right: GraphPattern::Graph { name: graph.clone().into(), inner: inner.clone().into() }.into(),
        },
        _ => {
            let (left, right) = graphs.split_at(graphs.len() / 2);
            let [left, right] = [left, right].map(|half| union(half, variable, inner).into());
            GraphPattern::Union { left, right }
        }
    }
}
