//! The ways in which an order can fail.

use engine::problem::Problem;

/// After any but the first, the worker and its indexes are gone.
pub enum Failure {
    Refused(Problem),
    OutOfMemory,
    TooDeep,
    /// It was asked to stop, and did not.
    Stuck,
    Crashed(String),
}

impl From<Problem> for Failure {
    fn from(problem: Problem) -> Self {
        Self::Refused(problem)
    }
}
