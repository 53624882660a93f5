//! The components of a system's unknowns, such as the directions of a displacement, from the matrix alone.
//!
//! Moving one component by a constant strains nothing. So away from supports, a row's entries sum to
//! zero within each other component, and that tells a right labelling from a wrong one.

use crate::linalg::{Csr, Team, sample};

/// The numbers of components that are tried, multiples first.
const COUNTS: [usize; 4] = [6, 4, 3, 2];
pub(crate) const MOST_COMPONENTS: usize = 16;
/// About this many rows stand for the matrix.
const SAMPLE: usize = 400;
/// A sum vanishes if it is below this share of its terms.
const VANISHING: f64 = 1e-3;
/// The share of the rows that must fit a labelling for it to be repaired, and to be used.
const FITTING: (f64, f64) = (0.15, 0.5);
/// The rows in which phases are sought, and the most ways tried in each.
const SEARCH: (usize, usize) = (3, 7000);
/// The grades of confidence in which rows are labelled anew.
const GRADES: usize = 32;

/// The tie that stands for following the layout from a neighbouring unknown, and the sweeps that mend stray labels.
const LAYOUT: f64 = 0.15;
const MENDS: usize = 3;

type Sums = [f64; MOST_COMPONENTS];

/// Whether row `i` bears the labels out. `None` if it cannot tell, since it is held by a support or a mass.
fn fits(a: &Csr<'_>, label: impl Fn(usize) -> usize, i: usize, slack: f64) -> Option<bool> {
    let (mut sums, mut terms) = (Sums::default(), Sums::default());
    for (j, v) in a.entries(i) {
        sums[label(j)] += v;
        terms[label(j)] += v.abs();
    }
    let (total, all) = (sums.iter().sum::<f64>(), terms.iter().sum::<f64>());
    let vanishes =
        |k: usize| k == label(i) || sums[k].abs() <= slack * terms[k] + f64::EPSILON * all;
    if terms[label(i)] < all && (0..MOST_COMPONENTS).all(vanishes) {
        Some(true)
    } else {
        (total.abs() <= VANISHING.powi(2) * all).then_some(false)
    }
}

/// A label for each unknown, if the matrix is that of a system. `count` is the caller's word on their number.
pub(super) fn components(a: &Csr<'_>, count: Option<usize>, team: Team) -> Option<Vec<u8>> {
    let n = a.nrows;
    let sample = || sample(n, SAMPLE);
    let pattern = |(count, grouped): (usize, bool)| {
        move |i: usize| if grouped { i * count / n } else { i % count }
    };
    let share = |label: &dyn Fn(usize) -> usize| {
        sample()
            .filter(|&i| fits(a, label, i, VANISHING) == Some(true))
            .count() as f64
            / sample().count() as f64
    };
    let counts = count.map_or(COUNTS.to_vec(), |count| vec![count]);
    let layouts = counts
        .into_iter()
        .flat_map(|count| [(count, false), (count, true)]);
    let (fitting, layout) = layouts
        .map(|layout| (share(&pattern(layout)), layout))
        .reduce(|best, next| if next.0 > best.0 { next } else { best })?;
    let (layout, seed) = if fitting >= FITTING.0 {
        let row = sample().find(|&i| fits(a, pattern(layout), i, VANISHING) == Some(true))?;
        (
            layout,
            Vec::from_iter(a.entries(row).map(|e| (e.0, pattern(layout)(e.0) as u8))),
        )
    } else {
        let counts = count
            .map_or(vec![3, 2], |count| vec![count])
            .into_iter()
            .filter(|&count| count > 1);
        let mut tries =
            counts.flat_map(|count| sample().take(SEARCH.0).map(move |row| (count, row)));
        let found =
            tries.find_map(|(count, row)| Some(((count, false), search_phases(a, row, count)?)));
        found.or(count
            .filter(|&count| count > 1)
            .map(|count| ((count, false), Vec::new())))?
    };
    let mut labels = Vec::from_iter((0..n).map(|i| pattern(layout)(i) as u8));
    let misfits = |labels: &[u8]| {
        team.select(n, |i| {
            fits(a, |j| labels[j].into(), i, VANISHING) == Some(false)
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
    (count.is_some() || share(&|j| labels[j].into()) >= FITTING.1).then_some(labels)
}

/// Labels for the columns of `row` that it bears out exactly, if each run of neighbouring columns may be interleaved in a phase of its own.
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
    let ways = count.saturating_pow(starts.len() as u32 - 1).min(SEARCH.1);
    let label = |way: usize, j: usize| {
        let run = starts.partition_point(|&start| start <= j) - 1;
        (j - starts[run] + way / count.saturating_pow(run as u32)) % count
    };
    let is_whole =
        |way: usize| (0..count).all(|k| columns.iter().any(|&j| label(way, j as usize) == k));
    let way = (0..ways).find(|&way| {
        fits(a, |j| label(way, j), row, VANISHING.powi(3)) == Some(true) && is_whole(way)
    })?;
    Some(
        columns
            .iter()
            .map(|&j| (j as usize, label(way, j as usize) as u8))
            .collect(),
    )
}

/// Labels spread from those of `seed`: each unknown takes that to which it is most strongly tied, the surest first.
fn regrow(
    a: &Csr<'_>,
    first: &[u8],
    (count, grouped): (usize, bool),
    seed: &[(usize, u8)],
) -> Vec<u8> {
    let n = a.nrows;
    let (mut labels, mut done, mut ties) = (first.to_vec(), vec![false; n], vec![0.0; n * count]);
    let (diagonal, mut grades) = (Vec::from_iter((0..n).map(|i| a.get(i, i))), vec![0; n]);
    // The strongest tie, and its lead over the next.
    let strongest = |ties: &[f64]| {
        let best = (0..count).fold(0, |best, k| if ties[k] > ties[best] { k } else { best });
        let next = (0..count)
            .filter(|&k| k != best)
            .fold(0.0, |most, k| ties[k].max(most));
        (best as u8, ties[best] - next)
    };
    let mut queues = vec![std::collections::VecDeque::new(); GRADES + 1];
    for &(i, label) in seed {
        labels[i] = label;
        queues[GRADES].push_back(i);
    }
    while let Some((grade, i)) = queues
        .iter_mut()
        .enumerate()
        .rev()
        .find_map(|(grade, queue)| Some((grade, queue.pop_front()?)))
    {
        if done[i] || (grade < GRADES && grade != grades[i]) {
            continue;
        }
        if grade < GRADES {
            labels[i] = strongest(&ties[i * count..][..count]).0;
        }
        done[i] = true;
        for (j, v) in a.entries(i).filter(|e| e.0 != i) {
            let label = usize::from(labels[i]);
            ties[j * count + label] -= v / diagonal[j];
            if i.abs_diff(j) < count && !done[j] {
                let likely = if grouped {
                    label
                } else {
                    (label + count + j - i) % count
                };
                ties[j * count + likely] += LAYOUT;
            }
            let lead = strongest(&ties[j * count..][..count]).1;
            let grade = ((lead * GRADES as f64).ceil() as usize).clamp(1, GRADES - 1);
            if !done[j] && std::mem::replace(&mut grades[j], grade) != grade {
                queues[grade].push_back(j);
            }
        }
    }
    // With all its neighbours labelled, an unknown's own tie is its whole diagonal.
    for i in (0..MENDS).flat_map(|_| 0..n) {
        let mut ties = Sums::default();
        a.entries(i)
            .filter(|e| e.0 != i)
            .for_each(|(j, v)| ties[usize::from(labels[j])] -= v / diagonal[i]);
        let (best, lead) = strongest(&ties);
        labels[i] = if lead > LAYOUT { best } else { labels[i] };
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
