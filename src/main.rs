//! The executable. All that it does is in the library, which the benchmarks link too.

fn main() -> std::process::ExitCode {
    share_proxy::main()
}
