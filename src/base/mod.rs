//! What all else stands on: errors, points and boxes, small numerical tools, vector instructions, and files.

pub mod error;
pub mod files;
pub mod frame;
pub mod memory;
pub mod numeric;
pub mod simd;
pub mod space;
