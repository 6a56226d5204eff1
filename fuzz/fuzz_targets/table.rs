//! A table as the data of `interpolate`, as the cases of a sweep, and as points to evaluate at, which may also be `.npy`.

#![no_main]

use multi_transnet::internals::Edition;
use multi_transnet::{Cases, PointSet, Problem};
use multi_transnet_fuzz::{accepted, check, temporary_file, use_one_thread};
use std::sync::LazyLock;

const ROD: &str = r#"
    equation = "diffusion"
    domain = "box([0], [1])"
    define = { field = 1, power = 2 }
    boundary = [{ value = "field" }]
    [[region]]
    beta = "power"
"#;

static SWEPT: LazyLock<Problem> = LazyLock::new(|| Problem::parse(ROD).expect("the rod is valid"));

libfuzzer_sys::fuzz_target!(init: use_one_thread(), |bytes: &[u8]| {
    check(&format!("{ROD}source = \"interpolate(x, 'f')\""), &[("f", bytes)], Edition::Current);
    let file = temporary_file(bytes);
    accepted(Cases::read(&file, &SWEPT));
    for dimension in 1..=3 {
        accepted(PointSet::read(&file, dimension));
    }
});
