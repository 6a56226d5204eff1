//! Arrays in device memory.

use super::driver::driver;
use super::libraries::foreign;
use super::stream::Stream;
use crate::base::error::Result;
use cudarc::driver::sys;
use std::marker::PhantomData;
use std::sync::Arc;

/// Numbers, for which any bits are a value.
pub trait Plain: Copy + Default {}
impl Plain for f64 {}
impl Plain for u64 {}
impl Plain for i64 {}
impl Plain for i32 {}

/// An array in device memory.
pub struct Buffer<T> {
    stream: Arc<Stream>,
    address: u64,
    length: usize,
    element: PhantomData<T>,
}

impl<T> Buffer<T> {
    /// The bytes that are allocated for some length. The driver allocates nothing that is empty.
    fn bytes(length: usize) -> usize {
        length.max(1).saturating_mul(size_of::<T>())
    }
}

impl<T: Plain> Buffer<T> {
    /// A buffer that is not initialised.
    pub fn scratch(stream: &Arc<Stream>, length: usize) -> Result<Self> {
        let address = stream.allocate(Self::bytes(length))?;
        Ok(Self { stream: stream.clone(), address, length, element: PhantomData })
    }

    pub fn zeros(stream: &Arc<Stream>, length: usize) -> Result<Self> {
        let buffer = Self::scratch(stream, length)?;
        // SAFETY: the context is current, and the allocation has these bytes.
        unsafe { driver!(cuMemsetD8Async(buffer.address, 0, Self::bytes(length), stream.handle)) }?;
        Ok(buffer)
    }

    pub fn upload(stream: &Arc<Stream>, values: &[T]) -> Result<Self> {
        let buffer = Self::scratch(stream, values.len())?;
        buffer.write(values)?;
        Ok(buffer)
    }

    /// Overwrites its first elements.
    pub fn write(&self, values: &[T]) -> Result<()> {
        assert!(values.len() <= self.length, "the values fit the buffer");
        if values.is_empty() {
            return Ok(());
        }
        self.stream.bind()?;
        let (source, size) = (values.as_ptr().cast(), size_of_val(values));
        // SAFETY: both sides have these bytes. A device that cannot read pageable memory gets a copy, which the driver stages
        // before it returns. For one that can, the wait below keeps `values` alive.
        unsafe { driver!(cuMemcpyHtoDAsync_v2(self.address, source, size, self.stream.handle)) }?;
        if self.stream.context.reads_host_memory { self.stream.synchronize() } else { Ok(()) }
    }

    pub fn download(&self) -> Result<Vec<T>> {
        self.download_range(0..self.length)
    }

    /// Copies some elements to the host. It waits for the stream, unless there are none.
    pub fn download_range(&self, range: std::ops::Range<usize>) -> Result<Vec<T>> {
        assert!(range.end <= self.length, "the range lies within the buffer");
        let mut values = vec![T::default(); range.len()];
        if !values.is_empty() {
            self.stream.bind()?;
            let (size, target) = (size_of_val(&values[..]), values.as_mut_ptr().cast());
            // SAFETY: both sides have these bytes, any bits are a `T`, and the copy has ended before `values` is used or freed.
            unsafe { driver!(cuMemcpyDtoHAsync_v2(target, self.at(range.start), size, self.stream.handle)) }?;
            self.stream.synchronize()?;
        }
        Ok(values)
    }

    /// The number of its elements.
    pub fn length(&self) -> usize {
        self.length
    }

    /// The device address of an element.
    pub fn at(&self, index: usize) -> u64 {
        assert!(index <= self.length, "an offset past the end of a device buffer");
        self.address + (index * size_of::<T>()) as u64
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        // SAFETY: this stream made the allocation, with this size, and only this buffer knew it.
        unsafe { self.stream.free(self.address, Self::bytes(self.length)) }
    }
}

/// The entries of a matrix that outlives its batch, by columns.
pub enum Kept {
    OnDevice(Buffer<f64>),
    /// The device had no room for it. It goes up with each batch that reads it.
    OnHost(Vec<f64>),
}
