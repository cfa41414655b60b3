/* The noise on the data, bit for bit as air/noise.py has it. */

#include "common.h"

INLINE void add_normals(const uint32_t *restrict radii, const int32_t *restrict angles, double *restrict parts,
                        int count) {
    float z[RUN], radius[RUN], sine[RUN], cosine[RUN], noise[2 * RUN];
    for (int i = 0; i < count; i++) {
        float u = ((float)(int32_t)(radii[i] >> 1) + 0.5f) * 0x1p-31f, m;
        int32_t bits;
        memcpy(&bits, &u, 4);
        int32_t power = (bits - 0x3F3504F3) >> 23;
        bits -= power * (1 << 23);
        memcpy(&m, &bits, 4);
        z[i] = (m - 1.0f) / (m + 1.0f);
        radius[i] = (float)power * -0.6931472f;
    }
    for (int i = 0; i < count; i++) {
        float zz = z[i] * z[i];
        float series = (((zz * (2.0f / 9) + 2.0f / 7) * zz + 2.0f / 5) * zz + 2.0f / 3) * zz + 2.0f;
        radius[i] = __builtin_sqrtf(radius[i] - series * z[i]);
    }
    for (int i = 0; i < count; i++) {
        float x = (float)(angles[i] | 3) * (0.7853982f * 0x1p-31f), xx = x * x;
        sine[i] = (((xx * (-1.0f / 5040) + 1.0f / 120) * xx + -1.0f / 6) * xx + 1.0f) * x;
        cosine[i] = (((xx * (1.0f / 40320) + -1.0f / 720) * xx + 1.0f / 24) * xx + -0.5f) * xx + 1.0f;
    }
    for (int i = 0; i < count; i++) {
        float signed_radius = radius[i] * (float)((angles[i] & 2) - 1);
        noise[2 * i] = signed_radius * (angles[i] & 1 ? sine[i] : cosine[i]);
        noise[2 * i + 1] = signed_radius * (angles[i] & 1 ? cosine[i] : sine[i]);
    }
    for (int i = 0; i < 2 * count; i++) parts[i] += noise[i];
}

/* The generator is SFC64. */
CLONED int add_to_buffer(const Buffer *given, int unused) {
    const uint64_t *key = (const uint64_t *)given[0].at;
    uint64_t a = key[0], b = key[1], c = key[2], counter = 1;
    double *parts = (double *)given[1].at;
    for (ptrdiff_t left = given[1].length / 16; left > 0; left -= RUN, parts += 2 * RUN) {
        uint32_t radii[RUN];
        int32_t angles[RUN];
        int size = left < RUN ? (int)left : RUN;
        for (int i = 0; i < size; i++) {
            uint64_t word = a + b + counter++;
            a = b ^ (b >> 11);
            b = c + (c << 3);
            c = (c << 24 | c >> 40) + word;
            radii[i] = (uint32_t)word;
            angles[i] = (int32_t)(word >> 32);
        }
        add_normals(radii, angles, parts, size);
    }
    return 1;
}

/* To one AP's contiguous complex samples. Its contiguous key is the generator's state. */
int add_noise(void *key, void *samples) { return with_buffers(2, (void *[]){key, samples}, 0, add_to_buffer); }
