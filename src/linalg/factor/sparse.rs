//! The choice, the ordering and the analysis of a sparse factorization.

use std::sync::Arc;

use super::dense::Dense;
use super::ldlt::SparseLdlt;
use super::lu::{Ending, SparseLu};
use super::ordering::{Fill, ORDERING_WORK, Ordering, minimum_degree};
use super::{Factor, ShiftedSolver};
use crate::error::Result;
use crate::linalg::cancellable::{WorkCallback, run_cancellable};
use crate::linalg::{Csr, Team, memory};

/// The ordering of all of M serves a block that holds this fraction of its rows, if its factor takes at most this many orderings' work.
const SHARED_FRACTION: f64 = 0.3;
const SHARED_ORDERINGS: f64 = 8.0;
/// The memory of an analysis, in bytes for each entry and each row of the block.
const ENTRY_BYTES: f64 = 64.0;
const ROW_BYTES: f64 = 200.0;
/// An LU may add this multiple of its announced work, so that the restarts waste a third at most.
const OVERRUN: f64 = 4.0;
/// It may always add this much, a few milliseconds.
const SLIGHT_OVERRUN: f64 = 3e6;

impl ShiftedSolver<'_> {
    pub(super) fn factor_sparse(
        &mut self,
        csr: &Csr<'_>,
        same: bool,
        on_work: WorkCallback<'_>,
    ) -> Result<bool> {
        // LDLT does not pivot, which is safe for a quasi-definite matrix. That needs a positive diagonal.
        let diagonal = self.m.diagonal();
        let positive = self
            .last
            .free
            .iter()
            .zip(&self.last.shift)
            .all(|(&i, s)| diagonal[i] + if self.slight { 0.0 } else { *s } > 0.0);
        let signs = if positive { self.m.signature() } else { None };
        // No factor of other rows is left if this fails.
        let old = std::mem::replace(&mut self.last.factor, Factor::Dense(Dense::default()));
        let (shift, symmetric) = (self.last.shift.clone(), signs.is_some());
        let (mut factor, fill) = match (old, signs) {
            (Factor::Ldlt(ldlt), Some(_)) if same => {
                let fill = ldlt.fill;
                (Factor::Ldlt(ldlt), fill)
            }
            (Factor::Lu(lu), None) if same && lu.is_valid_for(&shift) => {
                let fill = lu.fill;
                (Factor::Lu(lu), fill)
            }
            (old, _) => {
                drop(old);
                self.analyse(csr, signs, on_work)?
            }
        };
        // No analysis foresees delayed pivots. An LU that outgrows its work starts again with more
        // announced, so that `on_work` can refuse it, or hear of limits while it runs.
        let (team, shift) = (self.team, Arc::new(shift));
        let mut work = fill.work(symmetric);
        loop {
            let (shift, allowed) = (Arc::clone(&shift), OVERRUN * work + SLIGHT_OVERRUN);
            let ending;
            (ending, factor) = run_cancellable(work, on_work, move |dropped| {
                let ending = match &mut factor {
                    Factor::Ldlt(ldlt) => ldlt.factor(&shift, team).map(Ending::Done),
                    Factor::Lu(lu) => lu.factor(
                        &shift,
                        team.for_work(fill.entries as usize),
                        allowed,
                        dropped,
                    ),
                    _ => Ok(Ending::Done(false)),
                };
                (ending, factor)
            })?;
            if let Ending::Done(regular) = ending? {
                self.last.factor = factor;
                return Ok(regular);
            }
            work = allowed;
        }
    }

    fn analyse(
        &mut self,
        csr: &Csr<'_>,
        signs: Option<&[i8]>,
        on_work: WorkCallback<'_>,
    ) -> Result<(Factor, Fill)> {
        let (free, symmetric) = (&self.last.free, signs.is_some());
        let fraction = free.len() as f64 / csr.nrows as f64;
        require_analysis(fraction * csr.nnz() as f64, csr.nrows)?;
        let block = if fraction == 1.0 {
            csr.view()
        } else {
            csr.principal(free)
        };
        let reuses = std::mem::replace(&mut self.analysed, true) && fraction >= SHARED_FRACTION;
        if reuses && self.whole.is_none() {
            self.whole = Some(minimum_degree(csr, on_work)?);
        }
        let cheap = |whole: &&Arc<Ordering>| {
            reuses
                && whole.fill.work(symmetric) <= SHARED_ORDERINGS * ORDERING_WORK * csr.nnz() as f64
        };
        let ordering = match self.whole.as_ref().filter(cheap) {
            Some(whole) => Arc::new(whole.restricted(free)),
            None => minimum_degree(&block, on_work)?,
        };
        let (fill, block) = (ordering.fill, block.into_owned());
        let signs = signs.map(|signs| Vec::from_iter(free.iter().map(|&i| f64::from(signs[i]))));
        let shift = self.last.shift.clone();
        let factor = analyse_cancellable(fill, symmetric, on_work, move || {
            Ok(match signs {
                Some(signs) => {
                    Factor::Ldlt(Box::new(SparseLdlt::analyse(&block, signs, &ordering)?))
                }
                None => Factor::Lu(Box::new(SparseLu::analyse(&block, &shift, &ordering)?)),
            })
        })?;
        Ok((factor, fill))
    }
}

fn require_analysis(entries: f64, rows: usize) -> Result<()> {
    memory::require(
        ENTRY_BYTES * entries + ROW_BYTES * rows as f64,
        "the analysis of a sparse factor",
    )
}

/// Runs a symbolic analysis, which visits each entry of the factor, if that factor would fit.
fn analyse_cancellable<T: Send + 'static>(
    fill: Fill,
    symmetric: bool,
    on_work: WorkCallback<'_>,
    job: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    const ENTRY_WORK: f64 = 5.0;
    memory::require(fill.bytes(symmetric), "a sparse factor")?;
    run_cancellable(ENTRY_WORK * fill.entries, on_work, |_| job())?
}

/// The fill of a factor of `m`, from its symbolic analysis.
pub(crate) fn predict_fill(m: &Csr<'_>, on_work: WorkCallback<'_>) -> Result<Fill> {
    Ok(minimum_degree(m, on_work)?.fill)
}

pub(super) fn has_cholesky(
    csr: &Csr<'_>,
    shift: f64,
    team: Team,
    on_work: WorkCallback<'_>,
) -> Result<bool> {
    let n = csr.nrows;
    require_analysis(csr.nnz() as f64, n)?;
    let ordering = minimum_degree(csr, on_work)?;
    let (fill, mut part) = (ordering.fill, Csr::with_capacity(n, n, csr.nnz()));
    let transposed = csr.transpose();
    for i in 0..n {
        let lower = csr.paired(&transposed, i).take_while(|e| e.0 <= i);
        lower.for_each(|(j, [own, mirror])| part.push(j, 0.5 * own + 0.5 * mirror));
        part.end_row();
    }
    let mut ldlt = analyse_cancellable(fill, true, on_work, move || {
        SparseLdlt::analyse(&part, vec![1.0; n], &ordering)
    })?;
    run_cancellable(fill.work(true), on_work, move |_| {
        ldlt.has_cholesky(shift, team)
    })?
}
