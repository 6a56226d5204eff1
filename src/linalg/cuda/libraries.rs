//! Finds NVIDIA's libraries, and calls them with cudarc's declarations.
//!
//! cudarc's own search takes the first file that loads. That may be a toolkit's stub of the driver, or the libraries of a
//! CUDA that is newer than the driver. It also drops the loader's reasons, and panics on a missing symbol.

use crate::base::error::{Error, Result};
use cudarc::driver::sys::{self, CUresult};
use libloading::Library;
use std::collections::HashMap;
use std::error::Error as _;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

/// Every symbol that this backend calls.
const DRIVER: &str = "cuInit cuDriverGetVersion cuDeviceGetCount cuDeviceGet cuDeviceGetName cuDeviceTotalMem_v2 \
    cuDeviceGetAttribute cuDevicePrimaryCtxRetain cuDevicePrimaryCtxRelease_v2 cuCtxSetCurrent cuStreamCreate \
    cuStreamDestroy_v2 cuStreamSynchronize cuMemGetInfo_v2 cuMemAlloc_v2 cuMemFree_v2 cuMemAllocAsync cuMemFreeAsync \
    cuMemsetD8Async cuMemcpyHtoDAsync_v2 cuMemcpyDtoHAsync_v2 cuModuleLoadData cuModuleUnload cuModuleGetFunction \
    cuLaunchKernel";
const BLAS: &str = "cublasCreate_v2 cublasDestroy_v2 cublasSetStream_v2 cublasDnrm2_v2 cublasDgemm_v2 cublasDsyrk_v2 \
    cublasDtrsm_v2 cublasDgetrfBatched";
const SOLVER: &str = "cusolverDnCreate cusolverDnDestroy cusolverDnSetStream cusolverDnCreateParams cusolverDnDestroyParams \
    cusolverDnXgeqrf_bufferSize cusolverDnXgeqrf cusolverDnDormqr_bufferSize cusolverDnDormqr \
    cusolverDnDpotrf_bufferSize cusolverDnDpotrf cusolverDnDpotrfBatched cusolverDnDgetrf_bufferSize cusolverDnDgetrf";

/// The major versions of the libraries of one release of CUDA. cuBLAS has CUDA's own.
#[derive(Clone, Copy)]
struct Toolkit {
    cuda: i32,
    cusolver: i32,
}

/// The releases that serve, newest first.
const TOOLKITS: [Toolkit; 2] = [Toolkit { cuda: 13, cusolver: 12 }, Toolkit { cuda: 12, cusolver: 11 }];

/// The address of each function, by its name.
type FunctionAddresses = HashMap<&'static str, usize>;

static DRIVER_SYMBOLS: OnceLock<FunctionAddresses> = OnceLock::new();
/// The functions of both cuBLAS and cuSOLVER.
static TOOLKIT_SYMBOLS: OnceLock<FunctionAddresses> = OnceLock::new();
/// The folders that are searched before the system's.
static FOLDERS: OnceLock<Vec<PathBuf>> = OnceLock::new();

pub fn failure(message: impl std::fmt::Display) -> Error {
    Error::Backend(format!("CUDA: {message}"))
}

/// Names folders that hold cuBLAS and cuSOLVER, and that the system's loader does not know.
#[cfg(feature = "python")]
pub fn look_in(folders: Vec<PathBuf>) {
    _ = FOLDERS.set(folders);
}

/// One of cudarc's functions, which stands for the C function with the same parameters.
pub trait Declaration {
    type Foreign;

    /// # Safety
    /// The name must be that of the function, and [`start`] must have found it.
    unsafe fn named(self, name: &str) -> Self::Foreign;
}

/// Implements [`Declaration`] for each number of parameters below that of the names given.
macro_rules! declarations {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<R, $($rest),*> Declaration for unsafe fn($($rest),*) -> R {
            type Foreign = unsafe extern "C" fn($($rest),*) -> R;

            unsafe fn named(self, name: &str) -> Self::Foreign {
                let tables = [&DRIVER_SYMBOLS, &TOOLKIT_SYMBOLS];
                let address = tables.iter().find_map(|table| table.get()?.get(name)).expect("each symbol is listed");
                // SAFETY: the caller vouches that the function there has this signature, and no library is unloaded.
                unsafe { std::mem::transmute_copy(address) }
            }
        }
        declarations!($($rest)*);
    };
}
declarations!(A B C D E F G H I J K L M N O P);

/// Calls a function that cudarc declares, in the library that was found here.
macro_rules! foreign {
    (@type $argument:expr) => { _ };
    ($module:ident::$call:ident($($argument:expr),*)) => {{
        let declaration: unsafe fn($(foreign!(@type $argument)),*) -> _ = $module::$call;
        $crate::linalg::cuda::libraries::Declaration::named(declaration, stringify!($call))($($argument),*)
    }};
}
pub(super) use foreign;

/// The name of a library's file on this system.
fn file_name(name: &str, version: i32) -> String {
    match name {
        _ if !cfg!(windows) => format!("lib{name}.so.{version}"),
        "nvJitLink" => format!("{name}_{version}0_0.dll"),
        _ => format!("{name}64_{version}.dll"),
    }
}

/// Loads a library for good.
fn load(path: &Path) -> Result<&'static Library, String> {
    // SAFETY: these are NVIDIA's libraries, by their own names, and loading one runs only its initialisers.
    match unsafe { Library::new(path) } {
        Ok(library) => Ok(Box::leak(Box::new(library))),
        Err(error) => Err(error.source().map_or_else(|| error.to_string(), ToString::to_string)),
    }
}

fn named_folders() -> &'static [PathBuf] {
    FOLDERS.get().map_or(&[], Vec::as_slice)
}

/// Loads a library, or else another. If both fail, the reason is that of the first.
fn load_either(first: &Path, second: &Path) -> Result<&'static Library, String> {
    load(first).or_else(|why| load(second).map_err(|_| why))
}

/// Loads a file from the folders that were named, or else from wherever the system finds it.
fn find(file: &str) -> Result<&'static Library, String> {
    match named_folders().iter().map(|folder| folder.join(file)).find(|path| path.exists()) {
        Some(path) => load_either(&path, file.as_ref()),
        None => load(file.as_ref()),
    }
}

/// The addresses of some names, which spaces separate. `what` names the library in an error.
fn symbols(library: &Library, what: &str, names: &'static str) -> Result<FunctionAddresses, String> {
    let entry = |name: &'static str| {
        // SAFETY: the symbol is only looked for.
        let address = unsafe { library.get::<*const ()>(name) }.map(|symbol| (name, *symbol as usize));
        address.map_err(|_| format!("{what} lacks the symbol {name}; CUDA 12 or 13 is needed"))
    };
    names.split_whitespace().map(entry).collect()
}

/// Starts the driver, and returns the version of CUDA that it supports.
fn start_driver() -> Result<i32, String> {
    // The plain `libcuda.so` is often a toolkit's stub, which is there only to be linked with.
    let first = if cfg!(windows) { "nvcuda.dll" } else { "libcuda.so.1" };
    let library = load_either(first.as_ref(), "libcuda.so".as_ref());
    let library = library.map_err(|why| format!("the NVIDIA driver (libcuda) was not found: {why}"))?;
    _ = DRIVER_SYMBOLS.set(symbols(library, "the NVIDIA driver (libcuda)", DRIVER)?);
    let mut version = 0;
    // SAFETY: both symbols were found, and `version` outlives the call.
    match unsafe { (foreign!(sys::cuInit(0)), foreign!(sys::cuDriverGetVersion(&mut version))) } {
        (CUresult::CUDA_SUCCESS, _) => Ok(version),
        (CUresult::CUDA_ERROR_NO_DEVICE, _) => Err("the driver found no device".into()),
        (status, _) => Err(format!("the driver did not start: {status:?}")),
    }
}

impl Toolkit {
    /// Loads cuBLAS and cuSOLVER.
    fn load(self) -> Result<FunctionAddresses, String> {
        self.preload_dependencies();
        let symbols_of = |what: &str, file: String, names| {
            symbols(find(&file).map_err(|why| format!("{what} cannot be loaded: {why}"))?, what, names)
        };
        let mut all = symbols_of("cuBLAS", file_name("cublas", self.cuda), BLAS)?;
        all.extend(symbols_of("cuSOLVER", file_name("cusolver", self.cusolver), SOLVER)?);
        Ok(all)
    }

    fn has_cusolver_in(self, folder: &Path) -> bool {
        folder.join(file_name("cusolver", self.cusolver)).exists()
    }

    /// Loads what cuBLAS and cuSOLVER need, if the named folders hold this release. Where pip has put each library in a folder of its
    /// own, the loader finds what it needs only if that is loaded already.
    fn preload_dependencies(self) {
        if !named_folders().iter().any(|folder| self.has_cusolver_in(folder)) {
            return;
        }
        // cuSPARSE has the same file name in both releases. So the newest takes only the folders that have its cuSOLVER, and the
        // other only the rest.
        let newest = TOOLKITS[0];
        let is_of_release = |folder: &&PathBuf| newest.has_cusolver_in(folder) == (self.cuda == newest.cuda);
        for file in [file_name("nvJitLink", self.cuda), file_name("cublasLt", self.cuda), file_name("cusparse", 12)] {
            for folder in named_folders().iter().filter(is_of_release) {
                if load(&folder.join(&file)).is_ok() {
                    break;
                }
            }
        }
    }
}

/// Starts the driver, and loads the newest toolkit that it supports and that is there.
fn start_once() -> Result<i32, String> {
    let version = start_driver()?;
    let major = version / 1000;
    let mut reasons = Vec::new();
    for toolkit in TOOLKITS.into_iter().filter(|toolkit| toolkit.cuda <= major) {
        match toolkit.load() {
            Ok(symbols) => {
                _ = TOOLKIT_SYMBOLS.set(symbols);
                return Ok(version);
            }
            Err(why) => reasons.push(format!("for CUDA {}, {why}", toolkit.cuda)),
        }
    }
    if reasons.is_empty() {
        return Err(format!("the driver is for CUDA {major}; 12 is needed"));
    }
    Err(reasons.join("; "))
}

/// Loads the libraries and starts the driver, once. Returns the version of CUDA that the driver supports.
pub fn start() -> Result<i32> {
    static STARTED: OnceLock<Result<i32, String>> = OnceLock::new();
    STARTED.get_or_init(start_once).clone().map_err(failure)
}
