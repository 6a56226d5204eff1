//! Opens NumPy's `.npy` files.

use npyz::NpyFile;
use std::io::{Chain, Cursor, Error, ErrorKind, Read, Result};

/// The bytes of the magic string, the version, and the length of the header in any version.
const PREAMBLE: usize = 12;
/// The header of an array of numbers has two opening brackets. The time that its parser takes is exponential in their depth.
const MOST_BRACKETS: usize = 8;

/// A source whose header has been read, and put back.
type CheckedSource<R> = Chain<Cursor<Vec<u8>>, R>;

/// Reads the header, and leaves the values to be read.
pub fn open_npy<R: Read>(mut source: R) -> Result<NpyFile<CheckedSource<R>>> {
    let mut start = Vec::new();
    source.by_ref().take(PREAMBLE as u64).read_to_end(&mut start)?;
    let (header_start, length) = match start[..] {
        [_, _, _, _, _, _, 1, _, a, b, ..] => (10, u32::from_le_bytes([a, b, 0, 0])),
        [_, _, _, _, _, _, _, _, a, b, c, d] => (PREAMBLE, u32::from_le_bytes([a, b, c, d])),
        _ => (start.len(), 0),
    };
    if start.starts_with(b"\x93NUMPY") {
        let rest = u64::from(length).saturating_sub((start.len() - header_start) as u64);
        source.by_ref().take(rest).read_to_end(&mut start)?;
        if start[header_start..].iter().filter(|byte| b"([{".contains(byte)).count() > MOST_BRACKETS {
            return Err(Error::new(ErrorKind::InvalidData, "its header is not that of an array of plain numbers"));
        }
    }
    NpyFile::new(Cursor::new(start).chain(source))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(header: &str) -> Vec<u8> {
        [b"\x93NUMPY\x01\x00\x76\x00", format!("{header:117}\n").as_bytes(), b"(((((((((("].concat()
    }

    #[test]
    fn a_header_of_nested_brackets_is_refused_and_values_are_never_taken_for_them() {
        assert!(open_npy(&file(&"[".repeat(60))[..]).is_err());
        let plain = file("{'descr': '|u1', 'fortran_order': False, 'shape': (10,), }");
        assert_eq!(open_npy(&plain[..]).unwrap().into_vec::<u8>().unwrap(), [b'('; 10]);
    }
}
