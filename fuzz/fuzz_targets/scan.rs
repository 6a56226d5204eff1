//! NumPy's arrays, PNG and TIFF. The crate `png` ignores its checksums in a build for fuzzing.

#![no_main]

use multi_transnet::internals::Edition;
use multi_transnet_fuzz::{check_domain, use_one_thread};

libfuzzer_sys::fuzz_target!(init: use_one_thread(), |bytes: &[u8]| {
    check_domain("image('f', 1, 1)", bytes, Edition::Current);
    check_domain("image('f', [2, 200], 1)", bytes, Edition::Current);
    check_domain("image('f', [255, 0, 0], 1)", bytes, Edition::Current);
    check_domain("image('f', 1, 1)", bytes, Edition::Version3);
});
