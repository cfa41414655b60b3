/* The layered min-sum decoder, as nr/min_sum.py has it, bit for bit. */

#include "common.h"

#define CORE_ROWS 4
#define MOST_LIFTING 384
#define MOST_DEGREE 19
#define LARGEST_MESSAGE 1e6f
#define DAMPING 0.75f

typedef struct {
    int32_t column, shift;
} Edge;

/* The beliefs in the bits that an edge's checks take, in the order of those checks. */
INLINE void gather(float *restrict to, const float *restrict word, Edge edge, int lifting) {
    const float *column = word + edge.column * lifting;
    memcpy(to, column + edge.shift, (lifting - edge.shift) * sizeof(float));
    memcpy(to + lifting - edge.shift, column, edge.shift * sizeof(float));
}

INLINE void scatter(float *restrict word, const float *restrict from, Edge edge, int lifting) {
    float *column = word + edge.column * lifting;
    memcpy(column + edge.shift, from, (lifting - edge.shift) * sizeof(float));
    memcpy(column, from + lifting - edge.shift, edge.shift * sizeof(float));
}

INLINE float size_of(float belief) {
    float size = __builtin_fabsf(belief);
    return size < LARGEST_MESSAGE ? size : LARGEST_MESSAGE;
}

/* One row's checks take back their `messages` [degree, lifting], and send new ones. */
INLINE void update_row(float *restrict word, float *restrict messages, const Edge *edges, int degree, int lifting) {
    float incoming[MOST_DEGREE][MOST_LIFTING], least[MOST_LIFTING], second[MOST_LIFTING], factor[MOST_LIFTING];
    for (int z = 0; z < lifting; z++) least[z] = second[z] = LARGEST_MESSAGE, factor[z] = DAMPING;
    for (int edge = 0; edge < degree; edge++) {
        gather(incoming[edge], word, edges[edge], lifting);
        for (int z = 0; z < lifting; z++) {
            float value = incoming[edge][z] -= messages[edge * lifting + z];
            float size = size_of(value), larger = size > least[z] ? size : least[z];
            second[z] = larger < second[z] ? larger : second[z];
            least[z] = size < least[z] ? size : least[z];
            factor[z] *= value < 0 ? -1.0f : 1.0f;
        }
    }
    for (int edge = 0; edge < degree; edge++) {
        for (int z = 0; z < lifting; z++) {
            float value = incoming[edge][z], smallest = least[z], next = second[z];
            float message = factor[z] * (size_of(value) == smallest ? next : smallest) * (value < 0 ? -1.0f : 1.0f);
            messages[edge * lifting + z] = message;
            incoming[edge][z] = value + message;
        }
        scatter(word, incoming[edge], edges[edge], lifting);
    }
}

/* Whether the decisions meet all checks, with none of the core's bits left open. */
INLINE int is_finished(const float *word, const Edge *edges, const int32_t *degrees, size_t rows, int lifting) {
    float beliefs[MOST_LIFTING];
    for (size_t row = 0; row < rows; row++) {
        int odd[MOST_LIFTING] = {0}, open = 0, failed = 0;
        for (int edge = 0; edge < degrees[row]; edge++) {
            gather(beliefs, word, *edges++, lifting);
            for (int z = 0; z < lifting; z++) odd[z] ^= beliefs[z] < 0, open |= beliefs[z] == 0;
        }
        for (int z = 0; z < lifting; z++) failed |= odd[z];
        if (failed || (open && row < CORE_ROWS)) return 0;
    }
    return 1;
}

CLONED int decode_word(float *word, float *messages, const Edge *edges, const int32_t *degrees, size_t rows,
                       int lifting, int most_iterations) {
    for (int iteration = 1;; iteration++) {
        for (size_t row = 0, first = 0; row < rows; first += degrees[row++]) {
            if (iteration == 1) memset(messages + first * lifting, 0, degrees[row] * lifting * sizeof(float));
            update_row(word, messages + first * lifting, edges + first, degrees[row], lifting);
        }
        if (iteration >= most_iterations || is_finished(word, edges, degrees, rows, lifting)) return iteration;
    }
}

/* The beliefs `word` [columns, lifting] are updated in place, and the passes that it took are returned.
 * `messages` [edges, lifting] is room to work in. */
int min_sum(float *word, float *messages, const Edge *edges, const int32_t *degrees, size_t rows, size_t lifting,
            int most_iterations) {
    return decode_word(word, messages, edges, degrees, rows, (int)lifting, most_iterations);
}
