//! Reading files as people really save them.

use std::io::Read;
use std::path::Path;

/// The largest problem file.
pub const MAX_PROBLEM_BYTES: u64 = 8 << 20;

/// The bytes of a file, which may be a pipe, up to a limit.
pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut bytes));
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

/// Text in UTF-8, UTF-16 or Windows-1252, with any line ends. None if it is none of these.
pub fn decode(bytes: &[u8]) -> Option<String> {
    use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
    // A byte-order mark overrules this guess.
    let encoding = match bytes {
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if std::str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let (text, _, malformed) = encoding.decode(bytes);
    let text = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\u{1a}', '\0'])
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    (!malformed && !text.contains('\0')).then_some(text)
}
