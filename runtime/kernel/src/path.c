/* The whole method as one translation unit, compiled once for each instruction set: as it is for
 * the portable path (which is NEON on aarch64), and with PATH_AVX2 or PATH_AVX512 defined. A build
 * needs only this file and api.c. Each folder uses only those above it. */
#define INTERNAL static

#include "linalg/cholesky.c"
#include "linalg/fourier.c"
#include "linalg/hermitian.c"
#include "linalg/products.c"
#include "linalg/trials.c"
#include "linalg/tridiagonal.c"
#include "linalg/vectors.c"

#include "program/frame.c"
#include "program/probes.c"
#include "program/program.c"
#include "program/rows.c"
#include "program/users.c"

#include "ipm/cones.c"
#include "ipm/newton.c"
#include "ipm/point.c"
#include "ipm/residuals.c"
#include "ipm/schur.c"
#include "ipm/start.c"
#include "ipm/step.c"
#include "ipm/tracking.c"

#include "answer/backoff.c"
#include "answer/check.c"
#include "answer/entry.c"
#include "answer/margins.c"
#include "answer/optimum.c"
#include "answer/outage.c"
#include "answer/recover.c"
