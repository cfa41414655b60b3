/* A small complex matrix times long rows of symbols, as products.py has it, to double precision.
 *
 * BLAS spends most of such a product on copying its operands. Here every column takes the same steps in the
 * same order, so a result does not depend on how many columns come together.
 * A function that returns 0 has done nothing, and leaves the work to NumPy. */

#include "common.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define FMA __attribute__((target("avx2,fma")))
#define UNROLLED _Pragma("GCC unroll 5") /* so that the sums stay in registers */
#define MOST 32 /* rows or columns of a matrix; beyond that BLAS is as quick */
#define TILE 8  /* doubles, which are four complex columns */

/* `row` is the step from one to the next, in doubles. */
typedef struct {
    double *at;
    ptrdiff_t row;
} Rows;

/* out = base ± M x, for up to five rows and one tile. `base` may be absent, and may be `out`. */
FMA INLINE void tile(const int rows, const double *M, ptrdiff_t inner, Rows x, Rows base, Rows out, const int minus) {
    const __m256d turn = _mm256_set_pd(0.0, -0.0, 0.0, -0.0);
    __m256d sums[5][2];
    UNROLLED for (int r = 0; r < rows; r++)
        UNROLLED for (int v = 0; v < 2; v++) sums[r][v] = base.at ? _mm256_loadu_pd(base.at + r * base.row + 4 * v) : _mm256_setzero_pd();
    for (ptrdiff_t c = 0; c < inner; c++) {
        __m256d own[2], turned[2];
        UNROLLED for (int v = 0; v < 2; v++) {
            own[v] = _mm256_loadu_pd(x.at + c * x.row + 4 * v);
            turned[v] = _mm256_xor_pd(_mm256_permute_pd(own[v], 5), turn);
        }
        UNROLLED for (int r = 0; r < rows; r++) {
            UNROLLED for (int part = 0; part < 2; part++) {
                __m256d entry = _mm256_broadcast_sd(M + 2 * (r * inner + c) + part);
                UNROLLED for (int v = 0; v < 2; v++) {
                    __m256d term = part ? turned[v] : own[v];
                    sums[r][v] = minus ? _mm256_fnmadd_pd(entry, term, sums[r][v]) : _mm256_fmadd_pd(entry, term, sums[r][v]);
                }
            }
        }
    }
    UNROLLED for (int r = 0; r < rows; r++)
        UNROLLED for (int v = 0; v < 2; v++) _mm256_storeu_pd(out.at + r * out.row + 4 * v, sums[r][v]);
}

/* The same for any number of rows and one column. */
FMA INLINE void column(ptrdiff_t rows, const double *M, ptrdiff_t inner, Rows x, Rows base, Rows out, const int minus) {
    const __m128d turn = _mm_set_pd(0.0, -0.0);
    for (ptrdiff_t r = 0; r < rows; r++) {
        __m128d sum = base.at ? _mm_loadu_pd(base.at + r * base.row) : _mm_setzero_pd();
        for (ptrdiff_t c = 0; c < inner; c++) {
            __m128d own = _mm_loadu_pd(x.at + c * x.row), turned = _mm_xor_pd(_mm_permute_pd(own, 1), turn);
            for (int part = 0; part < 2; part++) {
                __m128d entry = _mm_loaddup_pd(M + 2 * (r * inner + c) + part), term = part ? turned : own;
                sum = minus ? _mm_fnmadd_pd(entry, term, sum) : _mm_fmadd_pd(entry, term, sum);
            }
        }
        _mm_storeu_pd(out.at + r * out.row, sum);
    }
}

INLINE Rows moved(Rows rows, ptrdiff_t by) { return (Rows){rows.at ? rows.at + by : NULL, rows.row}; }

/* For one tile, if it is `whole`, and otherwise for one column. */
FMA INLINE void step(int whole, ptrdiff_t rows, const double *M, ptrdiff_t inner, Rows x, Rows base, Rows out, const int minus) {
    if (!whole) {
        column(rows, M, inner, x, base, out, minus);
        return;
    }
    for (ptrdiff_t done; rows; rows -= done, M += 2 * done * inner) {
        switch (done = rows <= 5 ? rows : rows % 5 ? 4 : 5) {
        case 5: tile(5, M, inner, x, base, out, minus); break;
        case 4: tile(4, M, inner, x, base, out, minus); break;
        case 3: tile(3, M, inner, x, base, out, minus); break;
        case 2: tile(2, M, inner, x, base, out, minus); break;
        default: tile(1, M, inner, x, base, out, minus);
        }
        base = moved(base, done * base.row), out = moved(out, done * out.row);
    }
}

INLINE int copy_matrix(const Buffer *matrix, double *entries) {
    if (!is_complex(matrix, 2) || matrix->shape[0] > MOST || matrix->shape[1] > MOST) return 0;
    for (ptrdiff_t r = 0; r < matrix->shape[0]; r++)
        for (ptrdiff_t c = 0; c < matrix->shape[1]; c++, entries += 2)
            memcpy(entries, matrix->at + r * matrix->strides[0] + c * matrix->strides[1], 16);
    return 1;
}

/* Whether the matrix takes these symbols [chunks, rows, columns] to those, and each row is contiguous. */
INLINE int maps(const Buffer *matrix, const Buffer *from, const Buffer *to) {
    return is_complex(from, 3) && is_complex(to, 3) && from->shape[1] == matrix->shape[1] &&
           to->shape[1] == matrix->shape[0] && from->shape[0] == to->shape[0] && from->shape[2] == to->shape[2] &&
           (to->shape[2] == 1 || (from->strides[2] == 16 && to->strides[2] == 16)) &&
           from->strides[1] % 8 == 0 && to->strides[1] % 8 == 0;
}

INLINE Rows rows_of(const Buffer *symbols, ptrdiff_t chunk) {
    return (Rows){(double *)(symbols->at + chunk * symbols->strides[0]), symbols->strides[1] / 8};
}

FMA static int multiply_buffers(const Buffer *given, int add) {
    const Buffer *x = given + 1, *out = given + 2;
    double M[2 * MOST * MOST];
    if (!copy_matrix(given, M) || !maps(given, x, out) || out->read_only) return 0;
    const ptrdiff_t rows = out->shape[1], inner = x->shape[1], width = 2 * out->shape[2];
    for (ptrdiff_t chunk = 0; chunk < out->shape[0]; chunk++) {
        const Rows from = rows_of(x, chunk), to = rows_of(out, chunk), base = add ? to : (Rows){NULL, 0};
        for (ptrdiff_t at = 0, whole; at < width; at += whole ? TILE : 2) {
            whole = width - at >= TILE;
            step(whole, rows, M, inner, moved(from, at), moved(base, at), moved(to, at), 0);
        }
    }
    return 1;
}

FMA static int correct_buffers(const Buffer *given, int unused) {
    const Buffer *s = given + 2, *y = given + 3;
    double H[2 * MOST * MOST], B[2 * MOST * MOST], held[MOST * TILE];
    if (!copy_matrix(given, H) || !copy_matrix(given + 1, B) || !maps(given, s, y) || !maps(given + 1, y, s) ||
        s->read_only)
        return 0;
    const ptrdiff_t ues = s->shape[1], antennas = y->shape[1], width = 2 * s->shape[2];
    for (ptrdiff_t chunk = 0; chunk < s->shape[0]; chunk++) {
        const Rows estimate = rows_of(s, chunk), heard = rows_of(y, chunk), surprise = {held, TILE};
        for (ptrdiff_t at = 0, whole; at < width; at += whole ? TILE : 2) {
            whole = width - at >= TILE;
            step(whole, antennas, H, ues, moved(estimate, at), moved(heard, at), surprise, 1);
            step(whole, ues, B, antennas, surprise, moved(estimate, at), moved(estimate, at), 0);
        }
    }
    return 1;
}

#define IF_ABLE(work) (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && (work))
#else
#define IF_ABLE(work) 0
#endif

/* out = M x, or with `add` out += M x. */
int multiply(void *M, void *x, void *out, int add) {
    return IF_ABLE(with_buffers(3, (void *[]){M, x, out}, add, multiply_buffers));
}

/* s += B (y − H s). */
int correct(void *H, void *B, void *s, void *y) {
    return IF_ABLE(with_buffers(4, (void *[]){H, B, s, y}, 0, correct_buffers));
}
