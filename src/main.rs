//! The executable. All that it does is in the library, which the benchmarks link too.

/// The C library's takes a quarter of a request's instructions.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    share_proxy::main()
}
