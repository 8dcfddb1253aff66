//! The executable. All that it does is in the library, which the benchmarks link too.

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    share_proxy::main()
}
