//! A `.tns` file. Its checksum is made right first, or else nearly every change would be refused unread.

#![no_main]

use multi_transnet::Solution;
use multi_transnet_fuzz::{accepted, evaluate, may_hold_cad, resealed, temporary_file, use_one_thread};

libfuzzer_sys::fuzz_target!(init: use_one_thread(), |bytes: &[u8]| {
    if may_hold_cad(bytes) {
        return;
    }
    let file = temporary_file(resealed(bytes).as_deref().unwrap_or(bytes));
    if let Some(solution) = accepted(Solution::load(&file)) {
        evaluate(&solution);
    }
});
