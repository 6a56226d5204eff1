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

/// For each major version of CUDA, newest first: that of cuSOLVER. cuBLAS has CUDA's own.
const TOOLKITS: [(i32, i32); 2] = [(13, 12), (12, 11)];

type Symbols = HashMap<&'static str, usize>;

/// The addresses in the driver, and those in the other two.
static SYMBOLS: [OnceLock<Symbols>; 2] = [OnceLock::new(), OnceLock::new()];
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

macro_rules! declarations {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<R, $($rest),*> Declaration for unsafe fn($($rest),*) -> R {
            type Foreign = unsafe extern "C" fn($($rest),*) -> R;

            unsafe fn named(self, name: &str) -> Self::Foreign {
                let address = SYMBOLS.iter().find_map(|all| all.get()?.get(name)).expect("each symbol is listed");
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

fn file(name: &str, version: i32) -> String {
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

/// Loads a file from the folders that were named, or else from wherever the system finds it.
fn find(file: &str) -> Result<&'static Library, String> {
    let paths = FOLDERS.get().into_iter().flatten().map(|folder| folder.join(file));
    let own = paths.into_iter().find(|path| path.exists()).map(|path| load(&path));
    own.map_or_else(|| load(file.as_ref()), |own| own.or_else(|why| load(file.as_ref()).map_err(|_| why)))
}

fn symbols(library: &Library, what: &str, names: &'static str) -> Result<Symbols, String> {
    let entry = |name: &'static str| {
        // SAFETY: the symbol is only looked for.
        let address = unsafe { library.get::<*const ()>(name) }.map(|symbol| (name, *symbol as usize));
        address.map_err(|_| format!("{what} lacks the symbol {name}; CUDA 12 or 13 is needed"))
    };
    names.split_whitespace().map(entry).collect()
}

/// Starts the driver, and returns the version of CUDA that it supports.
fn driver() -> Result<i32, String> {
    // The plain `libcuda.so` is often a toolkit's stub, which is there only to be linked with.
    let first = if cfg!(windows) { "nvcuda.dll" } else { "libcuda.so.1" };
    let library = load(first.as_ref()).or_else(|why| load("libcuda.so".as_ref()).map_err(|_| why));
    let library = library.map_err(|why| format!("the NVIDIA driver (libcuda) was not found: {why}"))?;
    _ = SYMBOLS[0].set(symbols(library, "the NVIDIA driver (libcuda)", DRIVER)?);
    let mut version = 0;
    // SAFETY: both symbols were found, and `version` outlives the call.
    match unsafe { (foreign!(sys::cuInit(0)), foreign!(sys::cuDriverGetVersion(&mut version))) } {
        (CUresult::CUDA_SUCCESS, _) => Ok(version),
        (CUresult::CUDA_ERROR_NO_DEVICE, _) => Err("the driver found no device".into()),
        (status, _) => Err(format!("the driver did not start: {status:?}")),
    }
}

/// cuBLAS and cuSOLVER of one toolkit.
fn toolkit((cuda, solver): (i32, i32)) -> Result<Symbols, String> {
    // Where pip has put each in a folder of its own, the loader finds what they need only if that is loaded already.
    let needs = [("nvJitLink", cuda), ("cublasLt", cuda), ("cusparse", 12)].map(|(name, own)| file(name, own));
    let folders = FOLDERS.get().map_or(&[][..], Vec::as_slice);
    if folders.iter().any(|folder| folder.join(file("cusolver", solver)).exists()) {
        // cuSPARSE has the same file name in both versions, so the one beside cuSOLVER comes first.
        let is_newer = |folder: &&PathBuf| folder.join(file("cusolver", TOOLKITS[0].1)).exists();
        let own = || folders.iter().filter(|folder| is_newer(folder) == (cuda == TOOLKITS[0].0));
        needs.iter().for_each(|name| _ = own().find_map(|folder| load(&folder.join(name)).ok()));
    }
    let of = |what: &str, file: String, names| {
        symbols(find(&file).map_err(|why| format!("{what} cannot be loaded: {why}"))?, what, names)
    };
    let blas = of("cuBLAS", file("cublas", cuda), BLAS)?;
    Ok(blas.into_iter().chain(of("cuSOLVER", file("cusolver", solver), SOLVER)?).collect())
}

/// Loads the libraries and starts the driver, once. Returns the version of CUDA that the driver supports.
pub fn start() -> Result<i32> {
    static STARTED: OnceLock<Result<i32, String>> = OnceLock::new();
    let started = STARTED.get_or_init(|| {
        let (version, mut reasons) = (driver()?, Vec::new());
        let supported = TOOLKITS.into_iter().filter(|own| own.0 <= version / 1000);
        let attempt = |own: (i32, i32)| toolkit(own).map_err(|why| reasons.push(format!("for CUDA {}, {why}", own.0)));
        match supported.map(attempt).find_map(Result::ok) {
            Some(symbols) => _ = SYMBOLS[1].set(symbols),
            None if reasons.is_empty() => {
                return Err(format!("the driver is for CUDA {}; 12 is needed", version / 1000));
            }
            None => return Err(reasons.join("; ")),
        }
        Ok(version)
    });
    started.clone().map_err(failure)
}
