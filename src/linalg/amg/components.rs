//! The components of a system's unknowns, such as the directions of a displacement, from the matrix alone.
//!
//! The unknown-based approach to systems (Ruge and Stüben, 1987) coarsens each component by itself,
//! and needs these labels. A translation of one component strains nothing, so away from supports
//!
//! ```text
//! sum of a_ij over the j with label(j) = k   is zero,    for each k != label(i)
//! ```
//!
//! The heuristic here tests interleaved and grouped layouts against this on a sample of rows. Where
//! removed unknowns have shifted the layout, it spreads labels from one row that passes.

use crate::linalg::{Csr, Team, sample};

/// The numbers of components that are tried. Multiples come first, since their divisors pass the test too.
const COUNTS: [usize; 4] = [6, 4, 3, 2];
/// The most components that a caller may name. It sizes the sums of a row, which stay on the stack.
pub(crate) const MAX_COMPONENTS: usize = 16;
/// The rows that stand for the matrix. They give a fraction to a standard error of at most 0.025.
const SAMPLE: usize = 400;
/// A sum counts as zero below this, relative to the sum of its magnitudes. Wrong labels give a ratio of order 1.
const ZERO_SUM_TOL: f64 = 1e-3;
/// A layout is worth repairing if this fraction of the rows fit it. It is low because a shift breaks all later rows.
const MIN_FIT_TO_REPAIR: f64 = 0.15;
/// Labels are used if this fraction of the rows fit them. Rows at supports cannot, so it is well below 1.
const MIN_FIT_TO_USE: f64 = 0.5;
/// The rows in which phases are sought: more than one, since a row may lie at a support.
const PHASE_SEARCH_ROWS: usize = 3;
/// The most combinations of phases tried in a row. It covers the 3^8 of three components on a 27-point stencil.
const MAX_PHASE_COMBINATIONS: usize = 7000;
/// The buckets of the priority queue of `regrow`, which orders unknowns by the margin of their best label in [0, 1].
const BUCKETS: usize = 32;

/// The coupling, relative to the diagonal, credited to the label that continues a neighbour's layout.
/// It is small beside the total of 1, so that it decides only where the entries do not.
const LAYOUT_COUPLING: f64 = 0.15;
/// The sweeps that correct stray labels after `regrow`. Each costs about one product.
const REPAIR_SWEEPS: usize = 3;

type Sums = [f64; MAX_COMPONENTS];

/// Whether row `i` fits the labels. `None` if it cannot tell, since it has a support or a mass.
fn fits(a: &Csr<'_>, label: impl Fn(usize) -> usize, i: usize, tol: f64) -> Option<bool> {
    let (mut sums, mut terms) = (Sums::default(), Sums::default());
    for (j, v) in a.entries(i) {
        sums[label(j)] += v;
        terms[label(j)] += v.abs();
    }
    let (total, all) = (sums.iter().sum::<f64>(), terms.iter().sum::<f64>());
    let vanishes = |k: usize| k == label(i) || sums[k].abs() <= tol * terms[k] + f64::EPSILON * all;
    if terms[label(i)] < all && (0..MAX_COMPONENTS).all(vanishes) {
        Some(true)
    } else {
        (total.abs() <= ZERO_SUM_TOL.powi(2) * all).then_some(false)
    }
}

/// A label for each unknown, if the matrix is that of a system. `count` is their number, if the caller knows it.
pub(super) fn components(a: &Csr<'_>, count: Option<usize>, team: Team) -> Option<Vec<u8>> {
    let n = a.nrows;
    let sample = || sample(n, SAMPLE);
    let pattern = |(count, grouped): (usize, bool)| {
        move |i: usize| if grouped { i * count / n } else { i % count }
    };
    let fit_fraction = |label: &dyn Fn(usize) -> usize| {
        sample()
            .filter(|&i| fits(a, label, i, ZERO_SUM_TOL) == Some(true))
            .count() as f64
            / sample().count() as f64
    };
    let counts = count.map_or(COUNTS.to_vec(), |count| vec![count]);
    let layouts = counts
        .into_iter()
        .flat_map(|count| [(count, false), (count, true)]);
    let (fitting, layout) = layouts
        .map(|layout| (fit_fraction(&pattern(layout)), layout))
        .reduce(|best, next| if next.0 > best.0 { next } else { best })?;
    let (layout, seed) = if fitting >= MIN_FIT_TO_REPAIR {
        let row = sample().find(|&i| fits(a, pattern(layout), i, ZERO_SUM_TOL) == Some(true))?;
        (
            layout,
            Vec::from_iter(a.entries(row).map(|e| (e.0, pattern(layout)(e.0) as u8))),
        )
    } else {
        let counts = count
            .map_or(vec![3, 2], |count| vec![count])
            .into_iter()
            .filter(|&count| count > 1);
        let mut tries = counts.flat_map(|count| {
            sample()
                .take(PHASE_SEARCH_ROWS)
                .map(move |row| (count, row))
        });
        let found =
            tries.find_map(|(count, row)| Some(((count, false), search_phases(a, row, count)?)));
        found.or(count
            .filter(|&count| count > 1)
            .map(|count| ((count, false), Vec::new())))?
    };
    let mut labels = Vec::from_iter((0..n).map(|i| pattern(layout)(i) as u8));
    let misfits = |labels: &[u8]| {
        team.select(n, |i| {
            fits(a, |j| labels[j].into(), i, ZERO_SUM_TOL) == Some(false)
        })
        .len()
    };
    // Unknowns that were removed shift the pattern of the others.
    let before = if seed.is_empty() { 0 } else { misfits(&labels) };
    if before > 0 {
        let regrown = regrow(a, &labels, layout, &seed);
        if misfits(&regrown) < before {
            labels = regrown;
        }
    }
    (count.is_some() || fit_fraction(&|j| labels[j].into()) >= MIN_FIT_TO_USE).then_some(labels)
}

/// Labels for the columns of `row` that it fits exactly, if each run of neighbouring columns may be interleaved in a phase of its own.
fn search_phases(a: &Csr<'_>, row: usize, count: usize) -> Option<Vec<(usize, u8)>> {
    let columns = a.row(row).0;
    let starts = Vec::from_iter(
        columns
            .chunk_by(|i, j| j - i <= count as u32)
            .map(|run| run[0] as usize),
    );
    if columns.len() < 4 * count {
        return None;
    }
    let ways = count
        .saturating_pow(starts.len() as u32 - 1)
        .min(MAX_PHASE_COMBINATIONS);
    let label = |way: usize, j: usize| {
        let run = starts.partition_point(|&start| start <= j) - 1;
        (j - starts[run] + way / count.saturating_pow(run as u32)) % count
    };
    let is_whole =
        |way: usize| (0..count).all(|k| columns.iter().any(|&j| label(way, j as usize) == k));
    let way = (0..ways).find(|&way| {
        fits(a, |j| label(way, j), row, ZERO_SUM_TOL.powi(3)) == Some(true) && is_whole(way)
    })?;
    Some(
        columns
            .iter()
            .map(|&j| (j as usize, label(way, j as usize) as u8))
            .collect(),
    )
}

/// Labels spread from those of `seed`: each unknown takes that to which it is most strongly coupled, the surest first.
fn regrow(
    a: &Csr<'_>,
    first: &[u8],
    (count, grouped): (usize, bool),
    seed: &[(usize, u8)],
) -> Vec<u8> {
    let n = a.nrows;
    let (mut labels, mut done, mut couplings) =
        (first.to_vec(), vec![false; n], vec![0.0; n * count]);
    let (diagonal, mut buckets) = (Vec::from_iter((0..n).map(|i| a.get(i, i))), vec![0; n]);
    // The strongest coupling, and its margin over the next.
    let strongest = |couplings: &[f64]| {
        let best = (0..count).fold(0, |best, k| {
            if couplings[k] > couplings[best] {
                k
            } else {
                best
            }
        });
        let next = (0..count)
            .filter(|&k| k != best)
            .fold(0.0, |most, k| couplings[k].max(most));
        (best as u8, couplings[best] - next)
    };
    let mut queues = vec![std::collections::VecDeque::new(); BUCKETS + 1];
    for &(i, label) in seed {
        labels[i] = label;
        queues[BUCKETS].push_back(i);
    }
    while let Some((bucket, i)) = queues
        .iter_mut()
        .enumerate()
        .rev()
        .find_map(|(bucket, queue)| Some((bucket, queue.pop_front()?)))
    {
        if done[i] || (bucket < BUCKETS && bucket != buckets[i]) {
            continue;
        }
        if bucket < BUCKETS {
            labels[i] = strongest(&couplings[i * count..][..count]).0;
        }
        done[i] = true;
        for (j, v) in a.entries(i).filter(|e| e.0 != i) {
            let label = usize::from(labels[i]);
            couplings[j * count + label] -= v / diagonal[j];
            if i.abs_diff(j) < count && !done[j] {
                let likely = if grouped {
                    label
                } else {
                    (label + count + j - i) % count
                };
                couplings[j * count + likely] += LAYOUT_COUPLING;
            }
            let margin = strongest(&couplings[j * count..][..count]).1;
            let bucket = ((margin * BUCKETS as f64).ceil() as usize).clamp(1, BUCKETS - 1);
            if !done[j] && std::mem::replace(&mut buckets[j], bucket) != bucket {
                queues[bucket].push_back(j);
            }
        }
    }
    // With all its neighbours labelled, an unknown's own coupling is its whole diagonal.
    for i in (0..REPAIR_SWEEPS).flat_map(|_| 0..n) {
        let mut couplings = Sums::default();
        a.entries(i)
            .filter(|e| e.0 != i)
            .for_each(|(j, v)| couplings[usize::from(labels[j])] -= v / diagonal[i]);
        let (best, margin) = strongest(&couplings);
        labels[i] = if margin > LAYOUT_COUPLING {
            best
        } else {
            labels[i]
        };
    }
    labels
}

/// The entries between unknowns of one component.
pub(super) fn within_components(a: &Csr<'_>, labels: &[u8], team: Team) -> Csr<'static> {
    Csr::by_rows((a.nrows, a.ncols), a.nnz() / 2, team, |rows, out| {
        for i in rows {
            a.entries(i)
                .filter(|e| labels[e.0] == labels[i])
                .for_each(|(j, v)| out.push(j, v));
            out.end_row();
        }
    })
}
