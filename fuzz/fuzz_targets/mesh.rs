//! STL, OBJ, PLY and 3MF. An input that starts as XML does is packed as 3MF, to get past the checksums of the archive.

#![no_main]

use multi_transnet::internals::Edition;
use multi_transnet_fuzz::{check_domain, may_hold_cad, pack_3mf, use_one_thread};

libfuzzer_sys::fuzz_target!(init: use_one_thread(), |bytes: &[u8]| {
    let file = if bytes.starts_with(b"<") { pack_3mf(bytes) } else { bytes.to_vec() };
    if may_hold_cad(&file) {
        return;
    }
    check_domain("mesh('f')", &file, Edition::Current);
    check_domain("mesh('f', 'part')", &file, Edition::Current);
    if file.starts_with(b"PK") {
        check_domain("mesh('f')", &file, Edition::Version3);
    }
});
