//! A problem file, through to a short solve.

#![no_main]

use multi_transnet::internals::Edition;
use multi_transnet_fuzz::{check, evaluate, solve_briefly, use_one_thread};

/// The files that a problem may name, by the names that the examples use.
const FILES: [(&str, &[u8]); 4] = [
    ("bracket.stl", include_bytes!("../../examples/imported/bracket.stl")),
    ("cable.dxf", include_bytes!("../../examples/imported/cable.dxf")),
    ("grains.png", include_bytes!("../../examples/imported/grains.png")),
    ("pipe-heat.tns", include_bytes!("../../tests/fixtures/version-2.tns")),
];

libfuzzer_sys::fuzz_target!(init: use_one_thread(), |bytes: &[u8]| {
    let Some(problem) = check(&String::from_utf8_lossy(bytes), &FILES, Edition::Current) else { return };
    if let Some(solution) = solve_briefly(&problem) {
        evaluate(&solution);
    }
});
