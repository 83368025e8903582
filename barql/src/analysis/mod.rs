//! What a program writes and reads, after sections 4.1 and 5 of Kennedy and Ziarek, "BarQL:
//! Collaborating Through Change".
//!
//! | In the paper | Here |
//! |---|---|
//! | Subscript, ReadNormalize | `normalize` |
//! | Read sets | `reads` |
//! | IndivisibleKeys | `subdivide` |
//! | Incrementalize | `incrementalize` |
//!
//! **The law.** On every document where a program does not fail, its point updates, all reading
//! that document and written in their order, give the same result.

mod footprint;
mod incrementalize;
mod normalize;
mod order;
mod overlap;
mod point_update;
mod reads;
mod subdivide;

pub use order::in_sequence;
pub use point_update::PointUpdate;
pub use reads::Depth;

use crate::limits;
use crate::program::Expr;

/// Substituting through `;` can double a program at each step, so every copy is paid for.
struct Budget(usize);

/// The analysis gave up, which leaves the program as one write of the root.
struct OverBudget;

type Attempt<T> = Result<T, OverBudget>;

impl Budget {
    /// Whatever its size, the analysis of one program copies no more nodes than this.
    const MOST: usize = 1 << 20;

    fn for_program(expr: &Expr) -> Self {
        Self((1024 + 16 * nodes(expr)).min(Self::MOST))
    }

    fn spend(&mut self, amount: usize) -> Attempt<()> {
        let left = self.0.checked_sub(amount);
        self.0 = left.unwrap_or(0);
        left.map(drop).ok_or(OverBudget)
    }

    fn copy(&mut self, expr: &Expr) -> Attempt<Expr> {
        self.spend(nodes(expr))?;
        shallow(expr)?;
        Ok(expr.clone())
    }
}

/// A monad or a guard must still be a legal program inside `… ; if guard then target := monad`.
fn shallow(expr: &Expr) -> Attempt<()> {
    expr.check_depth(limits::PROGRAM_DEPTH.maximum - 3).map_err(|_| OverBudget)
}

fn nodes(expr: &Expr) -> usize {
    let mut count = match expr {
        Expr::Read(keys) => nodes_of_path(keys.len()),
        Expr::Write(target, ..) => nodes_of_path(target.steps().len()),
        Expr::WriteAt(target, ..) => nodes_of_path(target.len()),
        _ => 1,
    };
    expr.each_child(|child| count += nodes(child));
    count
}

/// What a node with a path of this length counts as.
fn nodes_of_path(length: usize) -> usize {
    1 + length / 8
}
