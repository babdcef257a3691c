/* What every file of the kernel shares: complex numbers, padded lengths, and the workspace. */
#ifndef DFRC_NUMBERS_H
#define DFRC_NUMBERS_H

#include <math.h>
#include <stddef.h>
#include <string.h>

/* A function that other files call. path.c, which compiles them all as one, makes it static. */
#ifndef INTERNAL
#define INTERNAL
#endif

/* Doubles in a vector. */
#if defined(PATH_AVX512)
#define LANES 8
#elif defined(PATH_AVX2)
#define LANES 4
#else
#define LANES 2
#endif

/* A count of doubles, or of complex numbers, rounded up to whole vectors. */
static inline int pad(int count) { return (count + LANES - 1) & -LANES; }
static inline int pad_complex(int count) { return pad(2 * count) / 2; }

/* Doubles in a row of a matrix that is walked by columns: a power of two would thrash the cache. */
static inline int stride(int doubles) { return pad(doubles) + (pad(doubles) % 128 ? 0 : LANES); }

static inline int max_int(int a, int b) { return a > b ? a : b; }
static inline int min_int(int a, int b) { return a < b ? a : b; }

/* Unlike fmin and fmax, these are one instruction. They give b if either is not a number. */
static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

static inline double from_db(double db) { return exp(db * 0.23025850929940457); }

static inline void clear(void *p, int doubles) { memset(p, 0, (size_t)doubles * sizeof(double)); }
static inline void copy(void *to, const void *from, int doubles) {
    memcpy(to, from, (size_t)doubles * sizeof(double));
}

typedef struct {
    double re, im;
} cx;

static inline cx cx_add(cx a, cx b) { return (cx){a.re + b.re, a.im + b.im}; }
static inline cx cx_sub(cx a, cx b) { return (cx){a.re - b.re, a.im - b.im}; }
static inline cx cx_scale(cx a, double s) { return (cx){a.re * s, a.im * s}; }
static inline cx cx_conj(cx a) { return (cx){a.re, -a.im}; }
static inline cx cx_mul(cx a, cx b) {
    return (cx){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
static inline cx cx_mul_conj(cx a, cx b) { return cx_mul(a, cx_conj(b)); }
static inline double cx_power(cx a) { return a.re * a.re + a.im * a.im; }
static inline cx cx_phase(cx a) {
    return cx_power(a) > 0 ? cx_scale(a, 1 / sqrt(cx_power(a))) : (cx){1, 0};
}

/* The caller's workspace, handed out in whole vectors. A NULL base only counts. */
typedef struct {
    double *base;
    size_t used;
} arena;

static inline void *take(arena *from, int doubles) {
    double *piece = from->base ? from->base + from->used : NULL;
    from->used += (size_t)pad(doubles);
    return piece;
}

#endif
