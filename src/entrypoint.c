// R looks for this symbol on loading; calling into Rust from it also makes the linker
// keep the static library.

void R_init_regdiag_extendr(void *dll);
void register_extendr_panic_hook(void);

void R_init_regdiag(void *dll) {
    register_extendr_panic_hook();
    R_init_regdiag_extendr(dll);
}
