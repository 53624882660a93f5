//! Allocating vectors of zeros.

use crate::error::{Result, out_of_memory};

/// Zeros. Short vectors are copied, as `calloc` skips the allocator's cache and shows in the smallest solves.
#[inline]
pub(crate) fn zeros(len: usize) -> Vec<f64> {
    short_zeros(len).unwrap_or_else(|| vec![0.0; len])
}

fn short_zeros(len: usize) -> Option<Vec<f64>> {
    static ZEROS: [f64; 128] = [0.0; 128];
    std::hint::black_box(&ZEROS).get(..len).map(<[f64]>::to_vec)
}

/// Zeros for storage that can outgrow the input, where `vec!` would abort the process.
pub(crate) fn try_zeros(len: usize, what: &str) -> Result<Vec<f64>> {
    short_zeros(len)
        .map_or_else(|| bytemuck::allocation::try_zeroed_vec(len), Ok)
        .map_err(|()| out_of_memory(&format!("{what} ({:.1} GB)", len as f64 * 8e-9)))
}

/// Needs below this many bytes are not worth a question to the system.
const SLIGHT: f64 = 1e6;

/// Fails unless `bytes` more can be had. It comes before work whose many allocations could only abort.
pub(crate) fn require(bytes: f64, what: &str) -> Result<()> {
    if bytes < SLIGHT {
        return Ok(());
    }
    let mut probe = Vec::<u8>::new();
    let granted = probe.try_reserve_exact(bytes as usize).is_ok();
    std::hint::black_box(&probe);
    if granted {
        Ok(())
    } else {
        Err(out_of_memory(&format!("{what} ({:.2} GB)", bytes * 1e-9)))
    }
}
