#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))

/* A function that is compiled with and without AVX2, and chosen by the processor. Python calls it through
 * a plain function, since clang 14 would export it only as NAME.ifunc. */
#ifdef CLONES
#define CLONED static __attribute__((target_clones("avx2", "default")))
#else
#define CLONED static
#endif

/* So many values are worked on together, in loops that the compiler turns into vector instructions.
 * A long formula is split over several short loops, so that the processor can overlap their passes. */
#define RUN 256

/* Python's buffer protocol, which is in its stable ABI from 3.11 on, so the build needs no header of Python's.
 * A function that is called for every AP takes its arrays this way, which costs far less than asking NumPy
 * for their addresses and strides. */
typedef struct {
    char *at;
    void *owner;
    ptrdiff_t length, item;
    int read_only, axes;
    const char *format;
    ptrdiff_t *shape, *strides, *suboffsets;
    void *internal;
} Buffer;

int PyObject_GetBuffer(void *object, Buffer *buffer, int flags);
void PyBuffer_Release(Buffer *buffer);

enum { WITH_STRIDES_AND_FORMAT = 0x1C };

/* Call `work` on up to four arrays, and return its answer. If one has no buffer, Python raises. */
INLINE int with_buffers(int count, void **arrays, int option, int work(const Buffer *, int)) {
    Buffer buffers[4];
    int held = 0;
    while (held < count && !PyObject_GetBuffer(arrays[held], buffers + held, WITH_STRIDES_AND_FORMAT)) held++;
    int done = held == count && work(buffers, option);
    while (held) PyBuffer_Release(buffers + --held);
    return done;
}

/* Whether it holds complex doubles along so many axes. NumPy writes "=" before the format if it is misaligned. */
INLINE int is_complex(const Buffer *array, int axes) {
    return array->axes == axes && !strcmp(array->format + (*array->format == '='), "Zd");
}
