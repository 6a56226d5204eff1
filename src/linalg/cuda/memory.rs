//! Arrays in device memory.

use super::driver::{Block, Context, driver};
use super::libraries::foreign;
use crate::base::error::Result;
use cudarc::driver::sys;
use std::marker::PhantomData;
use std::sync::Arc;

/// Numbers, for which any bits are a value.
pub trait Plain: Copy + Default {}
impl Plain for f64 {}
impl Plain for i64 {}
impl Plain for i32 {}

/// An array in device memory.
pub struct Buffer<T> {
    context: Arc<Context>,
    block: Block,
    length: usize,
    element: PhantomData<T>,
}

impl<T: Plain> Buffer<T> {
    /// One that holds whatever was there before.
    pub fn scratch(context: &Arc<Context>, length: usize) -> Result<Self> {
        let block = context.allocate(length.max(1).saturating_mul(size_of::<T>()))?;
        Ok(Self { context: context.clone(), block, length, element: PhantomData })
    }

    pub fn zeros(context: &Arc<Context>, length: usize) -> Result<Self> {
        let buffer = Self::scratch(context, length)?;
        // SAFETY: the context is current, and the block has at least these bytes.
        unsafe { driver!(cuMemsetD8_v2(buffer.at(0), 0, length.max(1) * size_of::<T>())) }.map(|()| buffer)
    }

    pub fn upload(context: &Arc<Context>, values: &[T]) -> Result<Self> {
        let buffer = Self::scratch(context, values.len())?;
        if !values.is_empty() {
            // SAFETY: both sides have these bytes, and the driver has read pageable memory by the time it returns.
            unsafe { driver!(cuMemcpyHtoD_v2(buffer.at(0), values.as_ptr().cast(), size_of_val(values))) }?;
        }
        Ok(buffer)
    }

    pub fn download(&self) -> Result<Vec<T>> {
        self.download_from(0)
    }

    /// The elements from `first` to the end.
    pub fn download_from(&self, first: usize) -> Result<Vec<T>> {
        let (address, mut values) = (self.at(first), vec![T::default(); self.length - first]);
        if !values.is_empty() {
            self.context.bind()?;
            // SAFETY: both sides have these bytes, any bits are a `T`, and the copy ends before the call returns.
            unsafe { driver!(cuMemcpyDtoH_v2(values.as_mut_ptr().cast(), address, size_of_val(&values[..]))) }?;
        }
        Ok(values)
    }

    /// The device address of an element.
    pub fn at(&self, index: usize) -> u64 {
        assert!(index <= self.length, "an offset past the end of a device buffer");
        self.block.address + (index * size_of::<T>()) as u64
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        self.context.give_back(self.block);
    }
}
