//! NumPy's arrays, indexed `[i, j, k]` at `(x_i, y_j, z_k)`.

use super::grid::{ScanAxis, ScanCell, ScanGrid, unreadable};
use crate::base::files::open_npy;

pub const MAGIC: &[u8] = b"\x93NUMPY";

pub fn read(bytes: &[u8], grid: &mut ScanGrid) -> Result<(), String> {
    let array = open_npy(bytes).map_err(unreadable)?;
    let shape = array.shape();
    if !(2..=3).contains(&shape.len()) {
        return Err(unreadable(format!("its shape is {shape:?}, and a scan has 2 or 3 axes")));
    }
    let axis = |(&count, &stride): (&u64, &u64)| ScanAxis {
        count: count as usize,
        stride: stride as usize,
        is_reversed: false,
    };
    grid.lay_out(&shape.iter().zip(array.strides()).map(axis).collect::<Vec<ScanAxis>>())?;
    macro_rules! first_that_fits {
        ($array:ident: $($kind:ty => $number:expr),*) => {
            $(let $array = match $array.try_data::<$kind>() {
                Ok(values) => {
                    for value in values {
                        grid.push(Some(ScanCell::plain($number(value.map_err(unreadable)?))));
                    }
                    return Ok(());
                }
                Err(array) => array,
            };)*
            return Err(unreadable(format!("its type {} is no plain number", $array.dtype().descr())));
        };
    }
    first_that_fits!(array: bool => f64::from, u8 => f64::from, i8 => f64::from, u16 => f64::from, i16 => f64::from,
        u32 => f64::from, i32 => f64::from, u64 => |value| value as f64, i64 => |value| value as f64,
        half::f16 => f64::from, f32 => f64::from, f64 => f64::from);
}
