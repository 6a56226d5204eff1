//! Compiles the CUDA kernels to PTX with NVRTC, if it can be found. Otherwise the build takes the copy in `kernels/`.
//!
//! `TRANSNET_NVRTC` gives the full path of the library. Without it, the usual places are tried.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    #[cfg(feature = "cuda")]
    ptx::build();
}

#[cfg(feature = "cuda")]
mod ptx {
    use libloading::{Library, Symbol};
    use std::ffi::{CStr, CString, c_char, c_int, c_void};
    use std::path::PathBuf;
    use std::{env, fs, ptr};

    type Program = *mut c_void;
    type Strings = *const *const c_char;

    pub fn build() {
        println!("cargo::rerun-if-changed=kernels");
        ["TRANSNET_NVRTC", "CUDA_HOME", "CUDA_PATH"]
            .iter()
            .for_each(|name| println!("cargo::rerun-if-env-changed={name}"));
        let read = |path| fs::read_to_string(path).expect("the kernels are part of the package").replace('\r', "");
        let (source, kept) = (read("kernels/transnet.cu"), read("kernels/transnet.ptx"));
        // An FNV-1a hash ties a PTX file to its source.
        let hash = source
            .bytes()
            .fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
        let stamp = format!("// Generated from transnet.cu ({hash:016x}) by `.ci/ptx --write`.\n");
        let named = env::var_os("TRANSNET_NVRTC").map(PathBuf::from);
        let compiled = candidates(named.clone()).iter().map(|path| compile(path, &source)).reduce(Result::or);
        let ptx = match compiled.expect("there is always a candidate") {
            Ok(ptx) => stamp.clone() + &ptx,
            Err(why) if named.is_some() => panic!("TRANSNET_NVRTC: {why}"),
            Err(_) if kept.starts_with(&stamp) => kept.clone(),
            Err(why) => panic!("kernels/transnet.ptx is out of date, and NVRTC could not replace it: {why}"),
        };
        // The kept copy is the fallback for a driver older than the local toolkit, but only while it is current.
        let fallback = if kept.starts_with(&stamp) { &kept } else { &ptx };
        let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
        fs::write(out.join("transnet.ptx"), &ptx)
            .and(fs::write(out.join("fallback.ptx"), fallback))
            .expect("OUT_DIR is writable");
    }

    fn candidates(named: Option<PathBuf>) -> Vec<PathBuf> {
        let names = ["libnvrtc.so", "libnvrtc.so.13", "libnvrtc.so.12", "nvrtc64_130_0.dll", "nvrtc64_120_0.dll"];
        let homes = ["CUDA_HOME", "CUDA_PATH"].into_iter().filter_map(env::var_os).chain(["/usr/local/cuda".into()]);
        let folders = homes.map(|home| PathBuf::from(home).join("lib64")).chain([PathBuf::new()]);
        named
            .map_or_else(|| folders.flat_map(|folder| names.map(|name| folder.join(name))).collect(), |path| vec![path])
    }

    fn compile(path: &PathBuf, source: &str) -> Result<String, String> {
        let source = CString::new(source).map_err(|error| error.to_string())?;
        let run = || -> Result<Result<String, String>, libloading::Error> {
            // SAFETY: the library is NVRTC, each symbol is given the type that `nvrtc.h` declares, and each buffer has
            // the size that NVRTC asked for.
            unsafe {
                let nvrtc = Library::new(path)?;
                let create: Symbol<
                    unsafe extern "C" fn(*mut Program, *const c_char, *const c_char, c_int, Strings, Strings) -> c_int,
                > = nvrtc.get("nvrtcCreateProgram")?;
                let compile: Symbol<unsafe extern "C" fn(Program, c_int, Strings) -> c_int> =
                    nvrtc.get("nvrtcCompileProgram")?;
                let mut program = ptr::null_mut();
                if create(&mut program, source.as_ptr(), c"transnet.cu".as_ptr(), 0, ptr::null(), ptr::null()) != 0 {
                    return Ok(Err("nvrtcCreateProgram failed".into()));
                }
                // CUDA 13 no longer knows Volta. Fast math is off by default, and must stay off.
                let compiles = |arch: &&CStr| compile(program, 1, &arch.as_ptr()) == 0;
                let compiled =
                    [c"--gpu-architecture=compute_70", c"--gpu-architecture=compute_75"].iter().any(compiles);
                let getter = if compiled { "nvrtcGetPTX" } else { "nvrtcGetProgramLog" };
                let size: Symbol<unsafe extern "C" fn(Program, *mut usize) -> c_int> =
                    nvrtc.get(format!("{getter}Size").as_str())?;
                let get: Symbol<unsafe extern "C" fn(Program, *mut u8) -> c_int> = nvrtc.get(getter)?;
                let mut length = 0;
                let sized = size(program, &mut length) == 0;
                let mut bytes = vec![0; length];
                let fetched = sized && get(program, bytes.as_mut_ptr()) == 0;
                let text = String::from_utf8_lossy(&bytes).trim_end_matches('\0').to_owned();
                Ok(if compiled && fetched { Ok(text) } else { Err(text) })
            }
        };
        run().map_err(|error| error.to_string())?
    }
}
