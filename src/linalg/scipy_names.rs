//! SciPy's build of OpenBLAS puts `scipy_` before each name. These are the plain names, for this library alone.

#[cfg(target_arch = "x86_64")]
macro_rules! jump {
    ($name:literal) => {
        concat!("jmp scipy_", $name, "@PLT")
    };
}

#[cfg(target_arch = "aarch64")]
macro_rules! jump {
    ($name:literal) => {
        concat!("b scipy_", $name)
    };
}

/// A jump leaves the arguments where they are, so it serves any signature.
macro_rules! forward {
    ($($name:literal)*) => {$(
        std::arch::global_asm!(
            concat!(".section .text.", $name, ", \"ax\""),
            ".p2align 2",
            concat!(".globl ", $name),
            concat!(".hidden ", $name),
            concat!($name, ":"),
            jump!($name),
        );
    )*};
}

// A name that is missing here stops `import enflux`, and so the package's tests.
forward! {
    "cblas_ddot" "cblas_dgemm" "cblas_dgemv" "cblas_dsyrk" "cblas_sdot" "cblas_sgemm" "cblas_sgemv" "cblas_cgemm"
    "cblas_zgemm" "dgees_" "dgelqf_" "dgeqrf_" "dgesdd_" "dgetrf_" "dgetri_" "dgetrs_" "dorglq_" "dorgqr_" "dpotrf_"
    "dsyev_" "dsyevd_" "dsytrd_" "dtrsyl_" "dtrtrs_" "openblas_set_num_threads"
}
