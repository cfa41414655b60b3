/* Exact LLRs and the doubt that they leave, as modulation.py has them, to single precision. */

#include "common.h"

#define MOST_LEVELS 16

/* Each of the values, r <= 0, becomes ln(1 + e^r). */
INLINE void softplus(float *restrict values, int count) {
    const float whole = 12582912.0f; /* a sum with 1.5 * 2^23 has no fraction, and ends in its integer */
    float shifted[RUN];
    for (int i = 0; i < count; i++) {
        float r = values[i] > -30.0f ? values[i] : -30.0f;
        shifted[i] = r * 1.442695f + whole;
        values[i] = r - (shifted[i] - whole) * 0.6931472f;
    }
    for (int i = 0; i < count; i++) {
        float f = values[i];
        float t = (((((f * (1.0f / 720) + 1.0f / 120) * f + 1.0f / 24) * f + 1.0f / 6) * f + 0.5f) * f + 1.0f) * f + 1.0f;
        uint32_t power, bits;
        memcpy(&power, shifted + i, 4);
        memcpy(&bits, &t, 4);
        bits += power << 23;
        memcpy(values + i, &bits, 4);
    }
    for (int i = 0; i < count; i++) values[i] /= 2.0f + values[i];
    for (int i = 0; i < count; i++) {
        float z = values[i], zz = z * z;
        values[i] = (((((zz * (2.0f / 11) + 2.0f / 9) * zz + 2.0f / 7) * zz + 2.0f / 5) * zz + 2.0f / 3) * zz + 2.0f) * z;
    }
}

/* a becomes ln(e^a + e^b). */
INLINE void log_add(float *restrict a, const float *restrict b, int count) {
    float excess[RUN];
    for (int i = 0; i < count; i++) excess[i] = -__builtin_fabsf(a[i] - b[i]);
    softplus(excess, count);
    for (int i = 0; i < count; i++) a[i] = (a[i] > b[i] ? a[i] : b[i]) + excess[i];
}

/* Each of the real `parts` [rows, columns] gets `half` LLRs. `factors` [rows, 1 or columns] are -1 / variance. */
CLONED void llrs_of_rows(const float *parts, const float *factors, const float *levels, float *found, size_t rows,
                         size_t columns, int each, int half) {
    float sums[MOST_LEVELS][RUN], sides[2][RUN];
    for (size_t row = 0; row < rows; row++) {
        for (size_t at = 0; at < columns; at += RUN) {
            const size_t first = row * columns + at;
            const int count = columns - at < RUN ? (int)(columns - at) : RUN;
            for (int i = 0; i < count; i++) sides[0][i] = each ? factors[first + i] : factors[row];
            for (int level = 0; level < 1 << half; level++) {
                for (int i = 0; i < count; i++) {
                    float distance = parts[first + i] - levels[level];
                    sums[level][i] = distance * distance * sides[0][i];
                }
            }
            /* From the last bit on: levels that lie `step` apart differ in it, and are then summed over it. */
            for (int bit = half - 1, step = 1; bit >= 0; bit--, step *= 2) {
                for (int side = 0; side < 2; side++) {
                    memcpy(sides[side], sums[side * step], sizeof sides[side]);
                    for (int level = (side + 2) * step; level < 1 << half; level += 2 * step)
                        log_add(sides[side], sums[level], count);
                }
                for (int i = 0; i < count; i++) found[(first + i) * half + bit] = sides[1][i] - sides[0][i];
                for (int level = 0; bit && level < 1 << half; level += 2 * step)
                    log_add(sums[level], sums[level + step], count);
            }
        }
    }
}

/* For each row of `agreeing`, the sum of ln(1 + e^-LLR). */
CLONED void doubt_of_rows(const float *agreeing, double *totals, size_t rows, size_t columns) {
    for (size_t row = 0; row < rows; row++, agreeing += columns) {
        double sums[RUN] = {0};
        for (size_t at = 0; at < columns; at += RUN) {
            const int count = columns - at < RUN ? (int)(columns - at) : RUN;
            float excess[RUN];
            for (int i = 0; i < count; i++) excess[i] = -__builtin_fabsf(agreeing[at + i]);
            softplus(excess, count);
            for (int i = 0; i < count; i++)
                sums[i] += (__builtin_fabsf(agreeing[at + i]) - agreeing[at + i]) * 0.5f + excess[i];
        }
        totals[row] = 0;
        for (int i = 0; i < RUN; i++) totals[row] += sums[i];
    }
}

void llrs(const float *parts, const float *factors, const float *levels, float *found, size_t rows, size_t columns,
          int each, int half) {
    llrs_of_rows(parts, factors, levels, found, rows, columns, each, half);
}

void doubt(const float *agreeing, double *totals, size_t rows, size_t columns) {
    doubt_of_rows(agreeing, totals, rows, columns);
}
