//! The run-time choice between vector and portable code.
//!
//! Most kernels are written once, in plain Rust, and [`Path::run`] compiles them twice. Both paths
//! give the same bytes, so two servers need not have the same CPU.

/// Which instructions the kernels use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    /// Set only where the CPU has every feature that `wide` and the kernels with intrinsics enable.
    vector: bool,
}

impl Path {
    /// The code that runs on every CPU.
    pub const PORTABLE: Self = Self { vector: false };

    /// AVX-512 with VAES and IFMA where this CPU has them, and the portable path elsewhere.
    pub fn fastest() -> Self {
        #[cfg(target_arch = "x86_64")]
        let vector = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512ifma")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512vpopcntdq")
            && is_x86_feature_detected!("bmi2")
            && is_x86_feature_detected!("aes")
            && is_x86_feature_detected!("vaes");
        #[cfg(not(target_arch = "x86_64"))]
        let vector = false;
        Self { vector }
    }

    /// Whether this is the vector path.
    pub fn is_vector(self) -> bool {
        self.vector
    }

    /// Runs `kernel` on this path. Mark the closure `#[inline(always)]`, or it is compiled once
    /// only, for the portable path.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(crate) fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        #[cfg(target_arch = "x86_64")]
        if self.vector {
            #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vpopcntdq,bmi2")]
            fn wide<R>(kernel: impl FnOnce() -> R) -> R {
                kernel()
            }
            // SAFETY: `vector` is set only after these features were detected.
            return unsafe { wide(kernel) };
        }
        kernel()
    }
}
