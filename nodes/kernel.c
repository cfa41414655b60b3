/* Block floating point and the noise, bit for bit as transport/fronthaul/formats.py and air/noise.py have
 * them. Those files are the definition, and serve wherever this one is not compiled. A function that
 * returns 0 has met a value that must be clipped, and leaves the whole array to formats.py. */

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define GROUP 24
#define INLINE static inline __attribute__((always_inline))
#ifdef CLONES
#define EXPORT __attribute__((target_clones("avx2", "default")))
#else
#define EXPORT
#endif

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

EXPORT int bfp_round(const double *values, double *rounded, size_t rows, size_t columns, int bits, int truncate) {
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

EXPORT int bfp_pack(const double *values, uint8_t *frames, size_t chunks, size_t rows, size_t columns, int bits,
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

EXPORT void bfp_unpack(const uint8_t *frames, double *values, size_t chunks, size_t rows, size_t columns, int bits) {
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

#define RUN 256

INLINE void add_normals(const uint32_t *restrict radii, const int32_t *restrict angles, double *restrict parts,
                        int count) {
    float noise[2 * RUN];
    for (int i = 0; i < count; i++) {
        float u = ((float)(int32_t)(radii[i] >> 1) + 0.5f) * 0x1p-31f, m;
        int32_t bits;
        memcpy(&bits, &u, 4);
        int32_t power = (bits - 0x3F3504F3) >> 23;
        bits -= power * (1 << 23);
        memcpy(&m, &bits, 4);
        float z = (m - 1.0f) / (m + 1.0f), zz = z * z;
        float series = (((zz * (2.0f / 9) + 2.0f / 7) * zz + 2.0f / 5) * zz + 2.0f / 3) * zz + 2.0f;
        float radius = __builtin_sqrtf((float)power * -0.6931472f - series * z);
        float x = (float)(angles[i] | 3) * (0.7853982f * 0x1p-31f), xx = x * x;
        float sine = (((xx * (-1.0f / 5040) + 1.0f / 120) * xx + -1.0f / 6) * xx + 1.0f) * x;
        float cosine = (((xx * (1.0f / 40320) + -1.0f / 720) * xx + 1.0f / 24) * xx + -0.5f) * xx + 1.0f;
        radius *= (float)((angles[i] & 2) - 1);
        noise[2 * i] = radius * (angles[i] & 1 ? sine : cosine);
        noise[2 * i + 1] = radius * (angles[i] & 1 ? cosine : sine);
    }
    for (int i = 0; i < 2 * count; i++) parts[i] += noise[i];
}

/* Each AP's `count` complex samples get noise from the generator SFC64, whose state is that AP's key. */
EXPORT void add_noise(const uint64_t *keys, double *parts, size_t aps, size_t count) {
    for (size_t ap = 0; ap < aps; ap++, keys += 3) {
        uint64_t a = keys[0], b = keys[1], c = keys[2], counter = 1;
        for (size_t done = 0; done < count; done += RUN) {
            uint32_t radii[RUN];
            int32_t angles[RUN];
            int size = count - done < RUN ? (int)(count - done) : RUN;
            for (int i = 0; i < size; i++) {
                uint64_t word = a + b + counter++;
                a = b ^ (b >> 11);
                b = c + (c << 3);
                c = (c << 24 | c >> 40) + word;
                radii[i] = (uint32_t)word;
                angles[i] = (int32_t)(word >> 32);
            }
            add_normals(radii, angles, parts, size);
            parts += 2 * size;
        }
    }
}
