//! SVG, DXF, GeoJSON and tables of corners.

#![no_main]

use multi_transnet::internals::Edition;
use multi_transnet_fuzz::{check_domain, use_one_thread};

libfuzzer_sys::fuzz_target!(init: use_one_thread(), |bytes: &[u8]| {
    check_domain("outline('f')", bytes, Edition::Current);
    check_domain("outline('f', 'part')", bytes, Edition::Current);
    check_domain("outline('f', [1.5, 1.5])", bytes, Edition::Current);
    check_domain("outline('f')", bytes, Edition::Version3);
});
