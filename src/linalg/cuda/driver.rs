//! The CUDA driver: devices, their memory, and launches.
//!
//! All work goes to the legacy default stream, in which kernels, library calls and copies run in the order they were issued.
//! So memory may be used again at once, with no wait for the work that last had it.

use super::libraries::{failure, foreign, start};
use crate::base::error::{Result, bytes};
use cudarc::driver::sys::{self, CUresult};
use std::collections::BTreeSet;
use std::ffi::{CStr, c_void};
use std::ptr::null_mut;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

/// Compiled by this build, and then the copy kept for drivers that are older than its toolkit.
const PTX: [&str; 2] = [
    concat!(include_str!(concat!(env!("OUT_DIR"), "/transnet.ptx")), "\0"),
    concat!(include_str!(concat!(env!("OUT_DIR"), "/fallback.ptx")), "\0"),
];

const BLOCK: usize = 128;
const MAX_GRID_Y: usize = 65_535;

/// Blocks up to this size are rounded to powers of two, so that few sizes serve all. Larger ones are planned to the byte.
const SMALL_BYTES: usize = 1 << 20;

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn check(call: &str, status: CUresult) -> Result<()> {
    if status == CUresult::CUDA_SUCCESS { Ok(()) } else { Err(failure(format!("{call} failed with {status:?}"))) }
}

/// Calls a function of the driver, and names it if it fails.
macro_rules! driver {
    ($call:ident($($argument:expr),*)) => {
        $crate::linalg::cuda::driver::check(stringify!($call), foreign!(sys::$call($($argument),*)))
    };
}
pub(super) use driver;

pub fn device_count() -> Result<usize> {
    start()?;
    let mut count = 0;
    // SAFETY: the driver has started, and `count` outlives the call.
    unsafe { driver!(cuDeviceGetCount(&mut count)) }.map(|()| count as usize)
}

/// The name of a device, its bytes of memory, and its peak of operations a second in f64.
pub fn describe(ordinal: usize) -> Result<(String, u64, f64)> {
    use sys::CUdevice_attribute::*;
    match device_count()? {
        count if ordinal >= count => {
            return Err(failure(format!("there is no device {ordinal}; the driver found {count}")));
        }
        _ => {}
    }
    let (mut device, mut name, mut memory) = (0, [0u8; 256], 0);
    // SAFETY: the outputs outlive the calls, and the name's buffer is longer than the length given.
    unsafe {
        driver!(cuDeviceGet(&mut device, ordinal as i32))?;
        driver!(cuDeviceGetName(name.as_mut_ptr().cast(), 255, device))?;
        driver!(cuDeviceTotalMem_v2(&mut memory, device))?;
    }
    let attribute = |which| {
        let mut value = 0;
        // SAFETY: the device exists, and `value` outlives the call.
        unsafe { driver!(cuDeviceGetAttribute(&mut value, which, device)) }.map(|()| f64::from(value.max(1)))
    };
    // A multiprocessor has 64 or 128 lanes in single precision, of two operations each. The lesser is taken.
    let cycles =
        attribute(CU_DEVICE_ATTRIBUTE_MULTIPROCESSOR_COUNT)? * 1e3 * attribute(CU_DEVICE_ATTRIBUTE_CLOCK_RATE)?;
    let rate = 128.0 * cycles / attribute(CU_DEVICE_ATTRIBUTE_SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO)?;
    Ok((CStr::from_bytes_until_nul(&name).unwrap_or_default().to_string_lossy().into_owned(), memory as u64, rate))
}

/// An allocation.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Block {
    size: usize,
    pub address: sys::CUdeviceptr,
}

/// The primary context of a device, with the kernels loaded.
pub struct Context {
    device: sys::CUdevice,
    context: sys::CUcontext,
    module: sys::CUmodule,
    /// Blocks that are not in use. Freeing one would wait for the whole device.
    spare: Mutex<BTreeSet<Block>>,
}

// SAFETY: the driver's handles may be used from any thread that has made the context current, which `bind` does.
unsafe impl Send for Context {}
// SAFETY: as above; the driver's API is thread-safe.
unsafe impl Sync for Context {}

impl Context {
    /// The ordinal must be below the [`device_count`].
    pub fn new(ordinal: usize) -> Result<Arc<Self>> {
        start()?;
        let (mut device, mut context) = (0, null_mut());
        // SAFETY: the driver has started, and the outputs outlive the calls.
        unsafe {
            driver!(cuDeviceGet(&mut device, ordinal as i32))?;
            driver!(cuDevicePrimaryCtxRetain(&mut context, device))?;
        }
        let mut own = Self { device, context, module: null_mut(), spare: Mutex::default() };
        own.bind()?;
        // SAFETY: the context is current, and each text ends in a NUL.
        let mut load = |ptx: &str| unsafe { driver!(cuModuleLoadData(&mut own.module, ptx.as_ptr().cast())) };
        load(PTX[0]).or_else(|_| load(PTX[1]))?;
        Ok(Arc::new(own))
    }

    /// Makes the context current on this thread.
    pub fn bind(&self) -> Result<()> {
        // SAFETY: the context is retained for as long as `self` lives.
        unsafe { driver!(cuCtxSetCurrent(self.context)) }
    }

    pub fn synchronize(&self) -> Result<()> {
        self.bind()?;
        // SAFETY: the context is current.
        unsafe { driver!(cuCtxSynchronize()) }
    }

    /// With the spare blocks, which give way.
    pub fn free_memory(&self) -> Result<usize> {
        let (mut free, mut total) = (0, 0);
        self.bind()?;
        // SAFETY: the context is current, and the outputs outlive the call.
        unsafe { driver!(cuMemGetInfo_v2(&mut free, &mut total)) }?;
        Ok(free + lock(&self.spare).iter().map(|block| block.size).sum::<usize>())
    }

    /// A block of at least a size that is not zero. It leaves the context current.
    pub fn allocate(&self, size: usize) -> Result<Block> {
        let size = if size <= SMALL_BYTES { size.next_power_of_two().max(1024) } else { size };
        self.bind()?;
        let fitting = Block { size, address: 0 }..Block { size: size.saturating_add(size / 4), address: u64::MAX };
        if let Some(block) = lock(&self.spare).extract_if(fitting, |_| true).next() {
            return Ok(block);
        }
        let mut address = 0;
        // SAFETY: the context is current, the size is not zero, and `address` outlives the call.
        let mut attempt = || unsafe { foreign!(sys::cuMemAlloc_v2(&mut address, size)) };
        let mut status = attempt();
        if status == CUresult::CUDA_ERROR_OUT_OF_MEMORY {
            self.free_spare();
            status = attempt();
        }
        if status == CUresult::CUDA_ERROR_OUT_OF_MEMORY {
            let (size, free) = (bytes(size as u64), bytes(self.free_memory()? as u64));
            return Err(failure(format!("the device ran out of memory: {size} more were needed, and {free} are free")));
        }
        check("cuMemAlloc", status).map(|()| Block { size, address })
    }

    pub fn give_back(&self, block: Block) {
        lock(&self.spare).insert(block);
    }

    fn free_spare(&self) {
        let spare = std::mem::take(&mut *lock(&self.spare));
        // A failure that this wait reports is sticky, so the next checked call reports it again.
        let _ = self.synchronize();
        for block in spare {
            // SAFETY: the address came from `cuMemAlloc`, is freed once, and no work that uses it is still running.
            unsafe { foreign!(sys::cuMemFree_v2(block.address)) };
        }
    }

    /// Runs a kernel with one thread for each of `rows`, and up to `columns` blocks along y.
    ///
    /// # Safety
    /// The arguments must be the kernel's, in order, and its indices must stay within the buffers they point into.
    pub unsafe fn launch(&self, kernel: &CStr, [rows, columns]: [usize; 2], arguments: &[u64]) -> Result<()> {
        if rows == 0 || columns == 0 {
            return Ok(());
        }
        let blocks = i32::try_from(rows.div_ceil(BLOCK)).map_err(|_| failure("too many rows for one launch"))?;
        let mut pointers: Vec<*mut c_void> =
            arguments.iter().map(|argument| std::ptr::from_ref(argument).cast_mut().cast()).collect();
        let (mut function, grid) = (null_mut(), (blocks as u32, columns.min(MAX_GRID_Y) as u32));
        self.bind()?;
        // SAFETY: every parameter of every kernel is 8 bytes wide, and the driver copies them before it returns. The
        // caller answers for their values.
        unsafe {
            driver!(cuModuleGetFunction(&mut function, self.module, kernel.as_ptr()))?;
            driver!(cuLaunchKernel(
                function,
                grid.0,
                grid.1,
                1,
                BLOCK as u32,
                1,
                1,
                0,
                null_mut(),
                pointers.as_mut_ptr(),
                null_mut()
            ))
        }
    }
}

impl Drop for Context {
    fn drop(&mut self) {
        self.free_spare();
        // SAFETY: every buffer and handle holds the context, so none is left to use it.
        unsafe {
            if self.bind().is_ok() && !self.module.is_null() {
                foreign!(sys::cuModuleUnload(self.module));
            }
            foreign!(sys::cuDevicePrimaryCtxRelease_v2(self.device));
        }
    }
}
