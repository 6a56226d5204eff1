//! The CUDA driver, through cudarc's raw bindings: finding it, devices, memory and launches.
//!
//! cudarc panics on a missing library or symbol, so all are probed before any is used. All work goes to the legacy
//! default stream, in which kernels, library calls and copies run in the order they were issued.

use crate::base::error::{Error, Result, bytes};
use cudarc::driver::sys::{self, CUresult};
use cudarc::{cublas, cusolver};
use std::ffi::{CStr, c_void};
use std::marker::PhantomData;
use std::ptr::null_mut;
use std::sync::{Arc, OnceLock};

/// Compiled by this build, and then the copy kept for drivers that are older than its toolkit.
const PTX: [&str; 2] = [
    concat!(include_str!(concat!(env!("OUT_DIR"), "/transnet.ptx")), "\0"),
    concat!(include_str!(concat!(env!("OUT_DIR"), "/fallback.ptx")), "\0"),
];

/// Every symbol that this backend calls.
const DRIVER: &str = "cuInit cuDriverGetVersion cuDeviceGetCount cuDeviceGet cuDeviceGetName cuDeviceTotalMem_v2 \
    cuDevicePrimaryCtxRetain cuDevicePrimaryCtxRelease_v2 cuCtxSetCurrent cuCtxSynchronize cuMemGetInfo_v2 \
    cuMemAlloc_v2 cuMemFree_v2 cuMemsetD8_v2 cuMemcpyHtoD_v2 cuMemcpyDtoH_v2 cuModuleLoadData cuModuleUnload \
    cuModuleGetFunction cuLaunchKernel";
const BLAS: &str = "cublasCreate_v2 cublasDestroy_v2 cublasDnrm2_v2 cublasDgemm_v2 cublasDtrsm_v2";
const SOLVER: &str = "cusolverDnCreate cusolverDnDestroy cusolverDnCreateParams cusolverDnDestroyParams \
    cusolverDnXgeqrf_bufferSize cusolverDnXgeqrf cusolverDnDormqr_bufferSize cusolverDnDormqr \
    cusolverDnDpotrf_bufferSize cusolverDnDpotrf cusolverDnDgetrf_bufferSize cusolverDnDgetrf";

const BLOCK: usize = 128;
const MAX_GRID_Y: usize = 65_535;

pub fn failure(message: impl std::fmt::Display) -> Error {
    Error::Backend(format!("CUDA: {message}"))
}

fn check(call: &str, status: CUresult) -> Result<()> {
    if status == CUresult::CUDA_SUCCESS { Ok(()) } else { Err(failure(format!("{call} failed with {status:?}"))) }
}

/// Calls a function of the driver, and names it if it fails.
macro_rules! driver {
    ($call:ident($($argument:expr),*)) => { check(stringify!($call), sys::$call($($argument),*)) };
}

/// Loads the libraries and starts the driver, once. Returns the version of CUDA that the driver supports.
pub fn start() -> Result<i32> {
    static STARTED: OnceLock<Result<i32, String>> = OnceLock::new();
    macro_rules! probe {
        ($module:path, $name:literal, $symbols:expr) => {{
            use $module as library;
            // SAFETY: this loads one of NVIDIA's libraries by its own name. Symbols are only looked for, never called.
            let missing = unsafe {
                let absent = |symbol: &&str| library::culib().get::<*const c_void>(*symbol).is_err();
                library::is_culib_present().then(|| $symbols.split(' ').find(absent))
            };
            match missing {
                None => return Err(concat!($name, " was not found").into()),
                Some(Some(symbol)) => {
                    return Err(format!("{} lacks the symbol {symbol}; CUDA 12 or 13 is needed", $name));
                }
                Some(None) => {}
            }
        }};
    }
    let started = STARTED.get_or_init(|| {
        probe!(cudarc::driver::sys, "the NVIDIA driver (libcuda)", DRIVER);
        let mut version = 0;
        // SAFETY: both symbols were found, and `version` outlives the call.
        match unsafe { (sys::cuInit(0), sys::cuDriverGetVersion(&mut version)) } {
            (CUresult::CUDA_SUCCESS, _) => {}
            (CUresult::CUDA_ERROR_NO_DEVICE, _) => return Err("the driver found no device".into()),
            (status, _) => return Err(format!("the driver did not start: {status:?}")),
        }
        probe!(cublas::sys, "the library cuBLAS (libcublas)", BLAS);
        probe!(cusolver::sys, "the library cuSOLVER (libcusolver)", SOLVER);
        Ok(version)
    });
    started.clone().map_err(failure)
}

/// The name and the bytes of memory of each device.
pub fn devices() -> Result<Vec<(String, u64)>> {
    start()?;
    let mut count = 0;
    // SAFETY: the driver has started, and `count` outlives the call.
    unsafe { driver!(cuDeviceGetCount(&mut count)) }?;
    let describe = |ordinal| {
        let (mut device, mut name, mut memory) = (0, [0u8; 256], 0);
        // SAFETY: the outputs outlive the calls, and the name's buffer is longer than the length given.
        unsafe {
            driver!(cuDeviceGet(&mut device, ordinal))?;
            driver!(cuDeviceGetName(name.as_mut_ptr().cast(), 255, device))?;
            driver!(cuDeviceTotalMem_v2(&mut memory, device))?;
        }
        Ok((CStr::from_bytes_until_nul(&name).unwrap_or_default().to_string_lossy().into_owned(), memory as u64))
    };
    (0..count).map(describe).collect()
}

/// The primary context of a device, with the kernels loaded.
pub struct Context {
    device: sys::CUdevice,
    context: sys::CUcontext,
    module: sys::CUmodule,
}

// SAFETY: the driver's handles may be used from any thread that has made the context current, which `bind` does.
unsafe impl Send for Context {}
// SAFETY: as above; the driver's API is thread-safe.
unsafe impl Sync for Context {}

impl Context {
    /// The ordinal must be that of one of the [`devices`].
    pub fn new(ordinal: usize) -> Result<Arc<Self>> {
        start()?;
        let (mut device, mut context) = (0, null_mut());
        // SAFETY: the driver has started, and the outputs outlive the calls.
        unsafe {
            driver!(cuDeviceGet(&mut device, ordinal as i32))?;
            driver!(cuDevicePrimaryCtxRetain(&mut context, device))?;
        }
        let mut own = Self { device, context, module: null_mut() };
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

    pub fn free_memory(&self) -> Result<usize> {
        let (mut free, mut total) = (0, 0);
        self.bind()?;
        // SAFETY: the context is current, and the outputs outlive the call.
        unsafe { driver!(cuMemGetInfo_v2(&mut free, &mut total)) }.map(|()| free)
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
        // SAFETY: every buffer and handle holds the context, so none is left to use it.
        unsafe {
            if self.bind().is_ok() && !self.module.is_null() {
                sys::cuModuleUnload(self.module);
            }
            sys::cuDevicePrimaryCtxRelease_v2(self.device);
        }
    }
}

/// Numbers, for which any bits are a value.
pub trait Plain: Copy + Default {}
impl Plain for f64 {}
impl Plain for i64 {}
impl Plain for i32 {}

/// An array in device memory.
pub struct Buffer<T> {
    context: Arc<Context>,
    address: sys::CUdeviceptr,
    length: usize,
    element: PhantomData<T>,
}

impl<T: Plain> Buffer<T> {
    fn uninitialised(context: &Arc<Context>, length: usize) -> Result<Self> {
        let (mut address, size) = (0, length.max(1).saturating_mul(size_of::<T>()));
        context.bind()?;
        // SAFETY: the context is current, the size is not zero, and `address` outlives the call.
        match unsafe { sys::cuMemAlloc_v2(&mut address, size) } {
            CUresult::CUDA_ERROR_OUT_OF_MEMORY => {
                let (size, free) = (bytes(size as u64), bytes(context.free_memory()? as u64));
                Err(failure(format!("the device ran out of memory: {size} more were needed, and {free} are free")))
            }
            status => check("cuMemAlloc", status).map(|()| Self {
                context: context.clone(),
                address,
                length,
                element: PhantomData,
            }),
        }
    }

    pub fn zeros(context: &Arc<Context>, length: usize) -> Result<Self> {
        let buffer = Self::uninitialised(context, length)?;
        // SAFETY: the allocation has at least these bytes.
        unsafe { driver!(cuMemsetD8_v2(buffer.address, 0, length.max(1) * size_of::<T>())) }.map(|()| buffer)
    }

    pub fn upload(context: &Arc<Context>, values: &[T]) -> Result<Self> {
        if values.is_empty() {
            return Self::zeros(context, 0);
        }
        let buffer = Self::uninitialised(context, values.len())?;
        // SAFETY: both sides have these bytes, and the driver has read pageable memory by the time it returns.
        unsafe { driver!(cuMemcpyHtoD_v2(buffer.address, values.as_ptr().cast(), size_of_val(values))) }
            .map(|()| buffer)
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
        self.address + (index * size_of::<T>()) as u64
    }
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        // A failure that this wait reports is sticky, so the next checked call reports it again.
        let _ = self.context.synchronize();
        // SAFETY: the address came from `cuMemAlloc`, is freed once, and no work that uses it is still running.
        unsafe { sys::cuMemFree_v2(self.address) };
    }
}
