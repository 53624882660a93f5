//! Tells when a nonlinear map's point is worth judging, which takes several calls of F.

use crate::monitor::{Monitor, Progress};
use crate::problem::map::ZeroSnapper;

/// The most iterations between two judged points.
const JUDGE_EVERY: usize = 256;

pub(super) struct Gauge {
    /// The last residual over the length of the projected F there.
    ratio: f64,
    peaks: ZeroSnapper,
}

impl Gauge {
    pub(super) fn new(z0: &[f64]) -> Self {
        Self {
            ratio: 0.0,
            peaks: ZeroSnapper::new(z0),
        }
    }

    /// Ends iteration `k` at `x`, where the projected F has about this `length`.
    pub(super) fn advance(
        &mut self,
        k: usize,
        x: &[f64],
        length: f64,
        work: f64,
        mon: &mut Monitor<'_>,
    ) -> Progress {
        let estimate = self.ratio * length;
        if estimate > mon.tol && !k.is_multiple_of(JUDGE_EVERY) {
            self.peaks.raise(x);
            return mon.advance(k, x, estimate, work);
        }
        self.ratio = mon.end_iteration(x)? / length;
        if let Some(rounded) = self.peaks.rounded(x, mon.tol) {
            mon.submit(&rounded)?;
        }
        mon.add_work(work)
    }
}
