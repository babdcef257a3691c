/* A vector of LANES doubles, and the few operations on it that the kernel needs. This is the only
 * file that knows an instruction set. No pointer has to be aligned. */
#ifndef DFRC_SIMD_H
#define DFRC_SIMD_H

#include "numbers.h"

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 8")
#else
#define INLINE static inline
#define UNROLL
#endif

#if defined(PATH_AVX512)
#include <immintrin.h>
typedef __m512d vec;
INLINE vec splat(double a) { return _mm512_set1_pd(a); }
INLINE vec load(const void *p) { return _mm512_loadu_pd(p); }
INLINE void store(void *p, vec a) { _mm512_storeu_pd(p, a); }
INLINE vec add(vec a, vec b) { return _mm512_add_pd(a, b); }
INLINE vec sub(vec a, vec b) { return _mm512_sub_pd(a, b); }
INLINE vec mul(vec a, vec b) { return _mm512_mul_pd(a, b); }
INLINE vec divide(vec a, vec b) { return _mm512_div_pd(a, b); }
INLINE vec root(vec a) { return _mm512_sqrt_pd(a); }
INLINE vec mul_add(vec a, vec b, vec c) { return _mm512_fmadd_pd(a, b, c); }
INLINE vec mul_sub(vec a, vec b, vec c) { return _mm512_fnmadd_pd(a, b, c); }
INLINE vec swap_pairs(vec a) { return _mm512_permute_pd(a, 0x55); }
INLINE vec splat_pair(double a, double b) { return _mm512_setr_pd(a, b, a, b, a, b, a, b); }
INLINE vec evens(vec a, vec b) {
    return _mm512_permutex2var_pd(a, _mm512_setr_epi64(0, 2, 4, 6, 8, 10, 12, 14), b);
}
INLINE vec odds(vec a, vec b) {
    return _mm512_permutex2var_pd(a, _mm512_setr_epi64(1, 3, 5, 7, 9, 11, 13, 15), b);
}
INLINE double lane_sum(vec a) {
    __m256d half = _mm256_add_pd(_mm512_castpd512_pd256(a), _mm512_extractf64x4_pd(a, 1));
    __m128d pair = _mm_add_pd(_mm256_castpd256_pd128(half), _mm256_extractf128_pd(half, 1));
    return _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)));
}
INLINE unsigned positive_lanes(vec a) { return _mm512_cmp_pd_mask(a, splat(0), _CMP_GT_OQ); }

#elif defined(PATH_AVX2)
#include <immintrin.h>
typedef __m256d vec;
INLINE vec splat(double a) { return _mm256_set1_pd(a); }
INLINE vec load(const void *p) { return _mm256_loadu_pd((const double *)p); }
INLINE void store(void *p, vec a) { _mm256_storeu_pd((double *)p, a); }
INLINE vec add(vec a, vec b) { return _mm256_add_pd(a, b); }
INLINE vec sub(vec a, vec b) { return _mm256_sub_pd(a, b); }
INLINE vec mul(vec a, vec b) { return _mm256_mul_pd(a, b); }
INLINE vec divide(vec a, vec b) { return _mm256_div_pd(a, b); }
INLINE vec root(vec a) { return _mm256_sqrt_pd(a); }
INLINE vec mul_add(vec a, vec b, vec c) { return _mm256_fmadd_pd(a, b, c); }
INLINE vec mul_sub(vec a, vec b, vec c) { return _mm256_fnmadd_pd(a, b, c); }
INLINE vec swap_pairs(vec a) { return _mm256_permute_pd(a, 0x5); }
INLINE vec splat_pair(double a, double b) { return _mm256_setr_pd(a, b, a, b); }
INLINE vec evens(vec a, vec b) { return _mm256_permute4x64_pd(_mm256_unpacklo_pd(a, b), 0xd8); }
INLINE vec odds(vec a, vec b) { return _mm256_permute4x64_pd(_mm256_unpackhi_pd(a, b), 0xd8); }
INLINE double lane_sum(vec a) {
    __m128d pair = _mm_add_pd(_mm256_castpd256_pd128(a), _mm256_extractf128_pd(a, 1));
    return _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)));
}
INLINE unsigned positive_lanes(vec a) {
    return (unsigned)_mm256_movemask_pd(_mm256_cmp_pd(a, splat(0), _CMP_GT_OQ));
}

#elif defined(__aarch64__) && defined(__ARM_NEON)
#include <arm_neon.h>
typedef float64x2_t vec;
INLINE vec splat(double a) { return vdupq_n_f64(a); }
INLINE vec load(const void *p) { return vld1q_f64((const double *)p); }
INLINE void store(void *p, vec a) { vst1q_f64((double *)p, a); }
INLINE vec add(vec a, vec b) { return vaddq_f64(a, b); }
INLINE vec sub(vec a, vec b) { return vsubq_f64(a, b); }
INLINE vec mul(vec a, vec b) { return vmulq_f64(a, b); }
INLINE vec divide(vec a, vec b) { return vdivq_f64(a, b); }
INLINE vec root(vec a) { return vsqrtq_f64(a); }
INLINE vec mul_add(vec a, vec b, vec c) { return vfmaq_f64(c, a, b); }
INLINE vec mul_sub(vec a, vec b, vec c) { return vfmsq_f64(c, a, b); }
INLINE vec swap_pairs(vec a) { return vextq_f64(a, a, 1); }
INLINE vec splat_pair(double a, double b) { return vsetq_lane_f64(b, splat(a), 1); }
INLINE vec evens(vec a, vec b) { return vzip1q_f64(a, b); }
INLINE vec odds(vec a, vec b) { return vzip2q_f64(a, b); }
INLINE double lane_sum(vec a) { return vaddvq_f64(a); }
INLINE unsigned positive_lanes(vec a) {
    const uint64x2_t mask = vcgtzq_f64(a);
    return (unsigned)((vgetq_lane_u64(mask, 0) & 1) | (vgetq_lane_u64(mask, 1) & 2));
}

#else
typedef struct {
    double a, b;
} vec;
INLINE vec splat_pair(double a, double b) { return (vec){a, b}; }
INLINE vec splat(double a) { return (vec){a, a}; }
INLINE vec load(const void *p) { return (vec){((const double *)p)[0], ((const double *)p)[1]}; }
INLINE void store(void *p, vec x) { ((double *)p)[0] = x.a, ((double *)p)[1] = x.b; }
INLINE vec add(vec x, vec y) { return (vec){x.a + y.a, x.b + y.b}; }
INLINE vec sub(vec x, vec y) { return (vec){x.a - y.a, x.b - y.b}; }
INLINE vec mul(vec x, vec y) { return (vec){x.a * y.a, x.b * y.b}; }
INLINE vec divide(vec x, vec y) { return (vec){x.a / y.a, x.b / y.b}; }
INLINE vec root(vec x) { return (vec){sqrt(x.a), sqrt(x.b)}; }
INLINE vec mul_add(vec x, vec y, vec z) { return add(z, mul(x, y)); }
INLINE vec mul_sub(vec x, vec y, vec z) { return sub(z, mul(x, y)); }
INLINE vec swap_pairs(vec x) { return (vec){x.b, x.a}; }
INLINE vec evens(vec x, vec y) { return (vec){x.a, y.a}; }
INLINE vec odds(vec x, vec y) { return (vec){x.b, y.b}; }
INLINE double lane_sum(vec x) { return x.a + x.b; }
INLINE unsigned positive_lanes(vec x) { return (x.a > 0 ? 1u : 0u) | (x.b > 0 ? 2u : 0u); }
#endif

/* Above, mul_add(a, b, c) is c + a b, and mul_sub(a, b, c) is c - a b. */

/* LANES complex numbers. In memory: all real parts, then all imaginary parts. */
typedef struct {
    vec re, im;
} cvec;

#define CELL (2 * LANES)

INLINE cvec cvec_splat(cx a) { return (cvec){splat(a.re), splat(a.im)}; }
INLINE cvec cvec_zero(void) { return (cvec){splat(0), splat(0)}; }
INLINE cvec cvec_load(const double *p) { return (cvec){load(p), load(p + LANES)}; }
INLINE void cvec_store(double *p, cvec a) { store(p, a.re), store(p + LANES, a.im); }
INLINE vec cvec_power(cvec a) { return mul_add(a.re, a.re, mul(a.im, a.im)); }
INLINE cvec cvec_scale(cvec a, vec s) { return (cvec){mul(a.re, s), mul(a.im, s)}; }

/* c + a conj(b), c - a conj(b) and c + a b. */
INLINE cvec cvec_add_conj(cvec a, cvec b, cvec c) {
    return (cvec){mul_add(a.im, b.im, mul_add(a.re, b.re, c.re)),
                  mul_sub(a.re, b.im, mul_add(a.im, b.re, c.im))};
}
INLINE cvec cvec_sub_conj(cvec a, cvec b, cvec c) {
    return (cvec){mul_sub(a.im, b.im, mul_sub(a.re, b.re, c.re)),
                  mul_add(a.re, b.im, mul_sub(a.im, b.re, c.im))};
}
INLINE cvec cvec_mul_add(cvec a, cvec b, cvec c) {
    return (cvec){mul_sub(a.im, b.im, mul_add(a.re, b.re, c.re)),
                  mul_add(a.re, b.im, mul_add(a.im, b.re, c.im))};
}

#endif
