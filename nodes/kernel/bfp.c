/* Block floating point, bit for bit as transport/fronthaul/formats.py has it. A function that returns 0 has
 * met a value that must be clipped, and leaves the whole array to that file. */

#include "common.h"

#define GROUP 24

INLINE int64_t bits_of(double value) {
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

INLINE double value_of(int64_t bits) {
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE double power_of_two(int exponent) { return value_of((int64_t)(exponent + 1023) << 52); }

/* The mantissas of one group, as doubles. */
INLINE int mantissas(const double *restrict values, int count, int bits, int truncate,
                     double *restrict found, int *exponent) {
    const double whole = 6755399441055744.0; /* a sum with 1.5 * 2^52 has no fraction */
    int64_t most = 0, down = -(int64_t)truncate;
    for (int i = 0; i < count; i++) {
        int64_t own = bits_of(values[i]), size = (own & INT64_MAX) + (-(int64_t)(own < 0) & down);
        most = size > most ? size : most;
    }
    double peak = value_of(most), largest = (1 << (bits - 1)) - 1;
    if (!(peak < 1e38)) return 0;
    int power = (int)(bits_of((peak > 1e-60 ? peak : 1e-60) / (largest + (truncate ? 1 : 0.499))) >> 52) - 1022;
    *exponent = power < -128 ? -128 : power > 127 ? 127 : power;
    double scale = power_of_two(-*exponent), lower = truncate;
    for (int i = 0; i < count; i++) {
        double exact = values[i] * scale, nearest = (exact + whole) - whole;
        found[i] = nearest - (nearest > exact ? lower : 0.0);
    }
    return 1;
}

INLINE int group_of(const double *values, size_t left, int bits, int truncate, double *found, int *exponent) {
    if (left >= GROUP) return mantissas(values, GROUP, bits, truncate, found, exponent) ? GROUP : 0;
    return mantissas(values, (int)left, bits, truncate, found, exponent) ? (int)left : 0;
}

CLONED int round_rows(const double *values, double *rounded, size_t rows, size_t columns, int bits, int truncate) {
    for (size_t row = 0; row < rows; row++) {
        for (size_t at = 0; at < columns; at += GROUP) {
            double *found = rounded + row * columns + at;
            int exponent, count = group_of(values + row * columns + at, columns - at, bits, truncate, found, &exponent);
            if (!count) return 0;
            double step = power_of_two(exponent);
            for (int i = 0; i < count; i++) found[i] *= step;
        }
    }
    return 1;
}

CLONED int pack_chunks(const double *values, uint8_t *frames, size_t chunks, size_t rows, size_t columns, int bits,
                       int truncate) {
    const uint32_t mask = (1u << bits) - 1;
    for (size_t chunk = 0; chunk < chunks; chunk++) {
        uint8_t *exponents = frames;
        uint64_t held = 0;
        int length = 0;
        frames += rows * ((columns + GROUP - 1) / GROUP);
        for (size_t row = 0; row < rows; row++, values += columns) {
            for (size_t at = 0; at < columns; at += GROUP) {
                double found[GROUP];
                uint32_t words[GROUP];
                int exponent, count = group_of(values + at, columns - at, bits, truncate, found, &exponent);
                if (!count) return 0;
                *exponents++ = (uint8_t)exponent;
                for (int i = 0; i < count; i++) words[i] = (uint32_t)(int32_t)found[i] & mask;
                for (int i = 0; i < count; i++) {
                    held = held << bits | words[i];
                    if ((length += bits) >= 32) {
                        uint32_t full = (uint32_t)(held >> (length -= 32));
                        uint8_t octets[4] = {full >> 24, full >> 16, full >> 8, full};
                        memcpy(frames, octets, 4);
                        frames += 4;
                    }
                }
            }
        }
        for (; length > 0; length -= 8) *frames++ = (uint8_t)(length >= 8 ? held >> (length - 8) : held << (8 - length));
    }
    return 1;
}

CLONED void unpack_chunks(const uint8_t *frames, double *values, size_t chunks, size_t rows, size_t columns, int bits) {
    const size_t size = (rows * columns * bits + 7) / 8;
    for (size_t chunk = 0; chunk < chunks; chunk++, frames += size) {
        const uint8_t *exponents = frames;
        size_t place = 0;
        frames += rows * ((columns + GROUP - 1) / GROUP);
        for (size_t row = 0; row < rows; row++, values += columns) {
            for (size_t at = 0; at < columns; at += GROUP) {
                int count = columns - at < GROUP ? (int)(columns - at) : GROUP;
                double step = power_of_two((int8_t)*exponents++);
                int32_t words[GROUP];
                uint8_t tail[2 * GROUP + 8];
                const uint8_t *from = frames + place / 8;
                if (size - place / 8 < sizeof tail) { /* so that no read passes the frame's end */
                    memset(tail, 0, sizeof tail);
                    from = memcpy(tail, from, size - place / 8);
                }
                for (int i = 0, bit = place % 8; i < count; i++, bit += bits) {
                    const uint8_t *own = from + (bit >> 3);
                    uint32_t word = (uint32_t)own[0] << 24 | (uint32_t)own[1] << 16 | (uint32_t)own[2] << 8 | own[3];
                    words[i] = (int32_t)(word << (bit & 7));
                }
                for (int i = 0; i < count; i++) values[at + i] = (words[i] >> (32 - bits)) * step;
                place += (size_t)count * bits;
            }
        }
    }
}

int bfp_round(const double *values, double *rounded, size_t rows, size_t columns, int bits, int truncate) {
    return round_rows(values, rounded, rows, columns, bits, truncate);
}

int bfp_pack(const double *values, uint8_t *frames, size_t chunks, size_t rows, size_t columns, int bits, int truncate) {
    return pack_chunks(values, frames, chunks, rows, columns, bits, truncate);
}

void bfp_unpack(const uint8_t *frames, double *values, size_t chunks, size_t rows, size_t columns, int bits) {
    unpack_chunks(frames, values, chunks, rows, columns, bits);
}
