//! Reading files as people really save them, and writing them safely.

mod table;
mod whole;

pub use table::{Row, Table, number};
pub use whole::{Setback, Sink, Written, abandon_drafts, check_writable, resolved, sync_folder, write_whole};

use std::io::Read;
use std::path::Path;

/// The largest problem file.
pub const MAX_PROBLEM_BYTES: u64 = 8 << 20;

/// The bytes of a file, which may be a pipe, up to a limit.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| match file.metadata()?.len() {
        length if length > limit => Ok(usize::MAX),
        _ => file.take(limit + 1).read_to_end(&mut bytes),
    });
    match read {
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
        Ok(length) if length as u64 > limit => {
            Err(format!("{} is larger than the limit of {} MiB", path.display(), limit >> 20))
        }
        Ok(_) => Ok(bytes),
    }
}

pub fn read_text(path: &Path, limit: u64) -> Result<String, String> {
    decode(&read_bytes(path, limit)?).ok_or_else(|| format!("{} is not a text file", path.display()))
}

/// The likely encoding of a text that starts so. A byte-order mark overrules it.
fn encoding(start: &[u8]) -> &'static encoding_rs::Encoding {
    match start {
        [1..=255, 0, ..] => encoding_rs::UTF_16LE,
        [0, 1..=255, ..] => encoding_rs::UTF_16BE,
        _ if std::str::from_utf8(start).is_err_and(|error| error.error_len().is_some()) => encoding_rs::WINDOWS_1252,
        _ => encoding_rs::UTF_8,
    }
}

/// Text in UTF-8, UTF-16 or Windows-1252, with any line ends. None if it is none of these.
pub fn decode(bytes: &[u8]) -> Option<String> {
    let (text, _, malformed) = match encoding(bytes).decode(bytes) {
        // A last letter of Windows-1252 looks like UTF-8 that was cut short.
        (_, encoding, true) if encoding == encoding_rs::UTF_8 => encoding_rs::WINDOWS_1252.decode(bytes),
        decoded => decoded,
    };
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\u{1a}', '\0'])
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    (!malformed && !text.contains('\0')).then_some(text)
}
