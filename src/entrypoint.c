// R looks for this symbol on loading; calling into Rust from it also makes the linker
// keep the static library.

#include <R_ext/Rdynload.h>

void R_init_regdiag_extendr(void *dll);
void register_extendr_panic_hook(void);
void regdiag_init_unwind(DllInfo *dll);

void R_init_regdiag(DllInfo *dll) {
    register_extendr_panic_hook();
    regdiag_init_unwind(dll);
    R_init_regdiag_extendr(dll);
}
