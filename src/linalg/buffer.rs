//! The buffer of faer's matrix products, which each thread allocates at its first one, or aborts.
//!
//! It is twice all the third-level caches, which on a server is more than the reserve could cover.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::LazyLock;

use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, Par};

use super::memory::require;
use crate::error::Result;

/// A factorization of fewer flops has no product large enough to use the buffer.
const MIN_BUFFERED_FLOPS: f64 = 2e3;
/// The order of a product that is large enough to make faer allocate it.
const BUFFERED_ORDER: usize = 32;
/// The kilobytes of third-level cache assumed at least, as when Linux does not describe it.
const MIN_CACHE_KILOBYTES: f64 = 8192.0;

static BYTES: LazyLock<f64> = LazyLock::new(|| {
    let read = |cpu: usize, field: &str| {
        std::fs::read_to_string(format!(
            "/sys/devices/system/cpu/cpu{cpu}/cache/index3/{field}"
        ))
        .ok()
    };
    let cache = |cpu| {
        let kilobytes: f64 = read(cpu, "size")?.trim().strip_suffix('K')?.parse().ok()?;
        Some((read(cpu, "shared_cpu_list")?, kilobytes))
    };
    let distinct: HashMap<_, _> = (0..).map_while(cache).collect();
    2.0 * 1024.0 * distinct.values().sum::<f64>().max(MIN_CACHE_KILOBYTES)
});
thread_local!(static ALLOCATED: Cell<bool> = const { Cell::new(false) });

/// Gives this thread its buffer, just before a factorization. Returns `par` if the other threads have memory for theirs.
pub(super) fn reserve_gemm_buffer(par: Par, flops: f64) -> Result<Par> {
    if flops >= MIN_BUFFERED_FLOPS && !ALLOCATED.get() {
        require(*BYTES, "the buffer of a factorization")?;
        let zeros = Mat::<f64>::zeros(BUFFERED_ORDER, BUFFERED_ORDER);
        matmul(
            zeros.clone().as_mut(),
            Accum::Add,
            zeros.as_ref(),
            zeros.as_ref(),
            -1.0,
            Par::Seq,
        );
        ALLOCATED.set(true);
    }
    let fits = par.degree() == 1 || require(par.degree() as f64 * *BYTES, "").is_ok();
    Ok(if fits { par } else { Par::Seq })
}
