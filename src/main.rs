fn main() -> std::process::ExitCode {
    provisiond::main()
}
