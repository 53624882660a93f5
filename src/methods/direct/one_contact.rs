//! Brennan and Schwartz's sweep (1977) for a tridiagonal M-matrix.
//!
//! It is right only if the contact set is one interval at an end, as for an American put or call.
//! So it is a guess for the judge, but one that costs two short loops once M is eliminated.
//!
//! Elimination from the free end leaves two terms in each row, and substitution from the other projects:
//!
//! ```text
//! z[i] = clip(reduced_rhs[i] - ratio[i] z[the row before])
//! ```

use super::tridiagonal::band;
use crate::monitor::cache::WarmStartKind;
use crate::monitor::{Monitor, Progress};
use crate::problem::Problem;
use crate::solution::MethodId;

/// Guesses in a row that may fail before no more are made.
const MAX_MISSES: usize = 4;

/// The rows whose signs are looked at: few, so that the look costs little beside a sweep.
const SAMPLE: usize = 16;
/// The least order for which a first guess is worth the risk of a wasted sweep.
const MIN_ORDER: usize = 200;

#[derive(Default)]
struct Elimination {
    /// Each row's inverse pivot, and its entries towards and away from the contact end divided by that pivot.
    rows: Vec<[f64; 3]>,
    contact_first: bool,
    misses: usize,
}

/// Submits the sweep's guess, if the start or the signs of q suggest that one end is in contact.
pub(super) fn guess(p: Problem<'_>, z0: &[f64], mon: &mut Monitor<'_>) -> Progress {
    let mut elimination: Elimination = mon.take_cached().unwrap_or_default();
    let mut outcome = Ok(());
    let contact_first = if mon.last_method() == Some(MethodId::Direct) {
        Some(z0[0] == p.lower[0] || z0[0] == p.upper[0])
    } else {
        active_end(p)
    };
    if let Some(first) = contact_first.filter(|_| elimination.misses < MAX_MISSES) {
        if elimination.rows.is_empty() || elimination.misses > 0 {
            elimination.eliminate(p, first == elimination.misses.is_multiple_of(2));
        }
        outcome = mon.end_iteration(&elimination.sweep(p)).map(drop);
        let (misses, warm_start_kind) = match outcome {
            Ok(()) => (elimination.misses + 1, WarmStartKind::ActiveSet),
            Err(_) => (0, WarmStartKind::Nothing),
        };
        elimination.misses = misses;
        mon.set_warm_start_kind(warm_start_kind);
    }
    mon.store_cached(|| elimination);
    outcome
}

/// Whether it is the first end, if z is predicted to be active on a lower bound at just one end.
fn active_end(p: Problem<'_>) -> Option<bool> {
    let (m, n) = (p.m.as_csr()?, p.n());
    let predicted_active = |i: usize| {
        let w = m.entries(i).fold(p.q[i], |w, (j, v)| w + v * p.lower[j]);
        w.is_finite() && w > 0.0
    };
    let signs =
        Vec::from_iter((0..SAMPLE).map(|k| predicted_active((2 * k + 1) * n / (2 * SAMPLE))));
    (n >= MIN_ORDER && signs.windows(2).filter(|pair| pair[0] != pair[1]).count() == 1)
        .then_some(signs[0])
}

impl Elimination {
    /// Eliminates from the free end towards the contact end.
    fn eliminate(&mut self, p: Problem<'_>, contact_first: bool) {
        let (n, m, mut ratio) = (p.n(), p.m.to_csr(), 0.0);
        self.contact_first = contact_first;
        self.rows.resize(n, [0.0; 3]);
        for i in (0..n).map(|k| if contact_first { n - 1 - k } else { k }) {
            let [below, diagonal, above] = band(&m, i);
            let (towards, away) = if contact_first {
                (below, above)
            } else {
                (above, below)
            };
            let inverse = 1.0 / (diagonal - away * ratio);
            ratio = towards * inverse;
            self.rows[i] = [inverse, ratio, away * inverse];
        }
    }

    fn sweep(&self, p: Problem<'_>) -> Vec<f64> {
        let mut z = p.q.to_vec();
        let reduce = |before: f64, (z, row): (&mut f64, &[f64; 3])| {
            *z = -*z * row[0] - row[2] * before;
            *z
        };
        let project = |before: f64, (i, (z, row)): (usize, (&mut f64, &[f64; 3]))| {
            *z = p.clip(i, *z - row[1] * before);
            *z
        };
        if self.contact_first {
            z.iter_mut().zip(&self.rows).rfold(0.0, reduce);
            z.iter_mut().zip(&self.rows).enumerate().fold(0.0, project);
        } else {
            z.iter_mut().zip(&self.rows).fold(0.0, reduce);
            z.iter_mut().zip(&self.rows).enumerate().rfold(0.0, project);
        }
        z
    }
}
