//! Reading text and tables in whatever form they were saved, and writing files whole or not at all.

mod columns;
mod npy;
mod numbers;
mod rows;
mod table;
mod text;
mod whole;

pub use npy::open_npy;
pub use numbers::number;
pub use rows::Row;
pub use table::Table;
pub use text::{MAX_PROBLEM_BYTES, decode, read_bytes, read_text};
pub use whole::{Sink, WriteFailure, Written, abandon_drafts, check_writable, resolved, sync_folder, write_whole};
