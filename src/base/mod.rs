//! What all else stands on: errors, points and boxes, polynomials, small numerical tools, vector instructions, and files.

pub mod allocator;
pub mod error;
pub mod files;
pub mod frame;
pub mod legendre;
pub mod memory;
pub mod numeric;
pub mod parallel;
pub mod simd;
pub mod space;
pub mod tabulation;
pub mod thresholds;
