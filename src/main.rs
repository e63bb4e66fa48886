// With thousands of pools, glibc's allocator takes a quarter of the processor time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    // Where the system hands out huge pages unasked, they add 18 MiB to an idle daemon, and no speed.
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::disable_transparent_huge_pages(true);
    provisiond::main()
}
