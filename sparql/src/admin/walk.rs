//! Visiting every part of a query's pattern, so that it can be rewritten.

use spargebra::algebra::{Expression, GraphPattern};

/// Visits each part after those inside it, the patterns of `EXISTS` in a `FILTER` or a `BIND` among them.
pub fn visit(pattern: &mut GraphPattern, visitor: &mut dyn FnMut(&mut GraphPattern)) {
    use GraphPattern::*;
    match pattern {
        Bgp { .. } | Path { .. } | Values { .. } | Service { .. } => {}
        Join { left, right } | Lateral { left, right } | Union { left, right } | Minus { left, right } => {
            visit(left, visitor);
            visit(right, visitor);
        }
        LeftJoin { left, right, expression } => {
            visit(left, visitor);
            visit(right, visitor);
            visit_all(expression, visitor);
        }
        Filter { inner, expr: expression } | Extend { inner, expression, .. } => {
            visit(inner, visitor);
            visit_all([expression], visitor);
        }
        Graph { inner, .. }
        | OrderBy { inner, .. }
        | Project { inner, .. }
        | Distinct { inner }
        | Reduced { inner }
        | Slice { inner, .. }
        | Group { inner, .. } => visit(inner, visitor),
    }
    visitor(pattern);
}

fn visit_all<'a>(
    expressions: impl IntoIterator<Item = &'a mut Expression>,
    visitor: &mut dyn FnMut(&mut GraphPattern),
) {
    use Expression::*;
    let mut unvisited: Vec<_> = expressions.into_iter().collect();
    while let Some(expression) = unvisited.pop() {
        match expression {
            NamedNode(_) | Literal(_) | Variable(_) | Bound(_) => {}
            Exists(pattern) => visit(pattern, visitor),
            UnaryPlus(a) | UnaryMinus(a) | Not(a) => unvisited.push(a),
            Or(a, b)
            | And(a, b)
            | Equal(a, b)
            | SameTerm(a, b)
            | Greater(a, b)
            | GreaterOrEqual(a, b)
            | Less(a, b)
            | LessOrEqual(a, b)
            | Add(a, b)
            | Subtract(a, b)
            | Multiply(a, b)
            | Divide(a, b) => unvisited.extend([&mut **a, &mut **b]),
            If(a, b, c) => unvisited.extend([&mut **a, &mut **b, &mut **c]),
            In(a, others) => unvisited.extend(others.iter_mut().chain([&mut **a])),
            Coalesce(all) | FunctionCall(_, all) => unvisited.extend(all),
        }
    }
}
