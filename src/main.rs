//! The `transnet` command. It lives in the library, where the Python package reaches it too.

#[cfg(not(feature = "python"))]
#[global_allocator]
static ALLOCATOR: multi_transnet::internals::Allocator = multi_transnet::internals::Allocator;

fn main() -> std::process::ExitCode {
    multi_transnet::internals::command_line(std::env::args_os()).into()
}
