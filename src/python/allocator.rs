//! The extension's allocator: the system's, with Linux asked for huge pages under large blocks.
//!
//! NumPy does the same for its arrays. Faults on small pages cost a large sparse solve a tenth of its time.
//! An allocation that fails gets the reserve, so that the solve can end with an error.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::linalg::memory::{restore_reserve, spend_reserve};

/// Half a huge page, since blocks that lie side by side can share one.
const LARGE: usize = 1 << 20;

/// The size of a small page, or zero while no advice is to be given.
static PAGE: AtomicUsize = AtomicUsize::new(0);

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

/// Sets the reserve aside, and starts the advice, unless the user has turned off NumPy's.
pub(super) fn enable() {
    // With no room for a reserve, solves run without one.
    let _ = restore_reserve();
    if std::env::var_os("NUMPY_MADVISE_HUGEPAGE").is_none_or(|value| value != "0") {
        // SAFETY: `sysconf` only reads a constant.
        let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) };
        PAGE.store(page.try_into().unwrap_or(0), Ordering::Relaxed);
    }
}

#[inline]
fn allocate(size: usize, system: impl Fn() -> *mut u8) -> *mut u8 {
    let mut block = system();
    if block.is_null() && spend_reserve() {
        block = system();
    }
    let page = PAGE.load(Ordering::Relaxed);
    if size >= LARGE && page > 0 && !block.is_null() {
        let before = block.addr() % page;
        let start = block.wrapping_sub(before).cast();
        // SAFETY: this advice changes neither contents nor access, and a refusal does no harm.
        unsafe { libc::madvise(start, before + size, libc::MADV_HUGEPAGE) };
    }
    block
}

// SAFETY: every call goes to `System` with the caller's arguments, and its result is passed back.
// A call is repeated only after it has failed, which leaves its arguments as they were.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        allocate(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        allocate(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        allocate(size, || unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
