//! The `transnet` command. It lives in the library, where the Python package reaches it too.

/// A solve makes millions of small aligned matrices, which the system's allocator serves slowly.
#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    multi_transnet::internals::command_line(std::env::args_os()).into()
}
