//! The most memory that each method takes, apart from factors and hierarchies, which ask for their own.

use crate::error::Result;
use crate::linalg::{Matrix, Team, memory};
use crate::solution::MethodId::{self, *};

/// The bytes for each row that the judge and the monitor hold.
const JUDGING: f64 = 100.0;

/// Fails unless the named method has the memory for a problem of order `n`, whose matrix is `m` if it has one.
#[inline]
pub(crate) fn check_memory(
    method: MethodId,
    n: usize,
    m: Option<&Matrix<'_>>,
    team: Team,
) -> Result<()> {
    /// Up to this order, nothing can outgrow the reserve.
    const SMALL: usize = 200;
    if n <= SMALL {
        return Ok(());
    }
    let dense = m.is_some_and(|m| m.as_csr().is_none());
    // Bytes for each row, and for each entry. Pivoting holds several sparse copies even of a dense matrix.
    let (row, entry) = match method {
        Auto => (60.0, 0.0),
        Psor | ProjectedCg | Direct | LineSearchPc => (200.0, 0.0),
        ProjectionContraction | Newton | InteriorPoint => (500.0, if dense { 0.0 } else { 24.0 }),
        Multigrid => (200.0, 36.0),
        _ => (1000.0, 150.0),
    };
    let entries = m.map_or(0, Matrix::nnz);
    // Threads take address space of their own when they start.
    team.for_work(entries.max(n)).start();
    memory::require(
        (JUDGING + row) * n as f64 + entry * entries as f64,
        "the method's workspace",
    )
}
