// Holds one of R's long jumps back until Rust has returned. This is C because Rust cannot
// call setjmp(). See rust/src/guard.rs.

#include <setjmp.h>

#include <R_ext/Rdynload.h>
#include <Rinternals.h>

// Where the jump that is being held was going, and the value that it carries.
static SEXP continuation;

static void hold_jump(void *landing, Rboolean is_jumping) {
    if (is_jumping) {
        longjmp(*(jmp_buf *)landing, 1);
    }
}

// The value of `body(data)`, or a null pointer if R jumped out of it.
SEXP regdiag_guard(SEXP (*body)(void *), void *data) {
    jmp_buf landing;
    if (setjmp(landing)) {
        return NULL;
    }
    SEXP value = R_UnwindProtect(body, data, hold_jump, &landing, continuation);
    // R leaves the value in the continuation, which would keep it from being collected.
    SETCAR(continuation, R_NilValue);
    return value;
}

static SEXP continue_jump(SEXP arguments) {
    (void)arguments;
    R_ContinueUnwind(continuation);
    return R_NilValue;
}

void regdiag_init_unwind(DllInfo *dll) {
    static const R_ExternalMethodDef routines[] = {
        {"continue_jump", (DL_FUNC)&continue_jump, 0},
        {NULL, NULL, 0},
    };
    continuation = R_MakeUnwindCont();
    R_PreserveObject(continuation);
    R_registerRoutines(dll, NULL, NULL, NULL, routines);
}
