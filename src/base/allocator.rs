//! The allocator of the binary and of the Python module.
//!
//! A solve makes millions of small aligned matrices, which the system's allocator serves slowly and mimalloc fast. But for larger
//! blocks mimalloc sets megabytes aside for each size and thread, and the matrices of a solve come in all sizes. That would add
//! half to the memory of a solve, so those blocks go to the system. The very largest come from mimalloc again, which keeps their
//! pages for a moment, where the system would map and clear them anew for each step of an iteration.

use mimalloc::MiMalloc;
use std::alloc::{GlobalAlloc, Layout, System};

/// The largest block that mimalloc serves from its small pages.
const LARGEST_SMALL_BLOCK: usize = 8 << 10;
/// From the size of a huge page on, mimalloc sets aside only what a block needs.
const LEAST_HUGE_BLOCK: usize = 2 << 20;

/// Takes small and huge blocks from mimalloc, and others from the system.
#[derive(Debug)]
pub struct Allocator;

impl Allocator {
    /// Asks the system's allocator to keep some freed memory. By default glibc hands back the matrices of each element, and has
    /// their pages mapped and cleared again for the next. That setting is the whole process's, so only the command line makes it.
    pub fn keep_freed_pages() {
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        for (parameter, huge_blocks) in [(libc::M_MMAP_THRESHOLD, 2), (libc::M_TOP_PAD, 1), (libc::M_TRIM_THRESHOLD, 8)]
        {
            // SAFETY: `mallopt` takes two integers and may be called at any time. It refuses a value that it cannot use.
            unsafe { libc::mallopt(parameter, huge_blocks * LEAST_HUGE_BLOCK as i32) };
        }
    }
}

fn suits_mimalloc(size: usize) -> bool {
    size <= LARGEST_SMALL_BLOCK || size >= LEAST_HUGE_BLOCK
}

// SAFETY: both allocators keep the contract. A block is always named with the size that it was given last, so it returns to the
// allocator that it came from.
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        unsafe { if suits_mimalloc(layout.size()) { MiMalloc.alloc(layout) } else { System.alloc(layout) } }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are passed on.
        unsafe {
            if suits_mimalloc(layout.size()) { MiMalloc.alloc_zeroed(layout) } else { System.alloc_zeroed(layout) }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the size of the block tells which allocator made it.
        unsafe {
            if suits_mimalloc(layout.size()) { MiMalloc.dealloc(block, layout) } else { System.dealloc(block, layout) }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: a block is resized in place only by the allocator that made it. Otherwise the caller has promised that the new
        // size makes a valid layout, and the copy is between two live blocks that both hold so many bytes.
        unsafe {
            match (suits_mimalloc(layout.size()), suits_mimalloc(new_size)) {
                (true, true) => MiMalloc.realloc(block, layout, new_size),
                (false, false) => System.realloc(block, layout, new_size),
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(new_size, layout.align()));
                    if !moved.is_null() {
                        std::ptr::copy_nonoverlapping(block, moved, layout.size().min(new_size));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_keeps_its_contents_and_its_alignment_as_it_changes_hands() {
        let mut layout = Layout::from_size_align(100, 64).unwrap();
        // SAFETY: the block is always named with its last layout, and is never smaller than what is read or written.
        unsafe {
            let mut block = Allocator.alloc_zeroed(layout);
            block.add(99).write(7);
            for size in [LARGEST_SMALL_BLOCK, LARGEST_SMALL_BLOCK + 1, 1 << 20, LEAST_HUGE_BLOCK, 100] {
                block = Allocator.realloc(block, layout, size);
                layout = Layout::from_size_align(size, 64).unwrap();
                assert_eq!((block.addr() % 64, block.read(), block.add(99).read()), (0, 0, 7));
            }
            Allocator.dealloc(block, layout);
        }
    }
}
