/* Typed growable arrays and queues. A zeroed one is empty. The macros evaluate the container more than once,
 * and growing moves the items. */
#pragma once

#include "base/alloc.h"

#include <stddef.h>
#include <string.h>

#define ARRAY(type)                                                                                          \
    struct {                                                                                                 \
        type *items; /* NOLINT(bugprone-macro-parentheses): a type */                                        \
        size_t count, capacity;                                                                              \
    }

ALLOCATES void *array_grow(void *items, size_t *capacity, size_t wanted, size_t item_size);

#define ARRAY_RESERVE(array, wanted)                                                                         \
    ((void)((wanted) > (array).capacity || !(array).items                                                    \
                ? (array).items =                                                                            \
                      array_grow((array).items, &(array).capacity, wanted, sizeof(*(array).items))           \
                : 0))

/* A pointer to a new last item, not initialised. */
#define ARRAY_ADD(array) (ARRAY_RESERVE(array, (array).count + 1), &(array).items[(array).count++])
#define ARRAY_PUSH(array, ...)                                                                               \
    do {                                                                                                     \
        ARRAY_RESERVE(array, (array).count + 1);                                                             \
        (array).items[(array).count] = (__VA_ARGS__);                                                        \
        (array).count++;                                                                                     \
    } while (0)
#define ARRAY_LAST(array) ((array).items[(array).count - 1])

/* Grows to at least `wanted` items; the new ones are zeroed. */
#define ARRAY_EXTEND_TO(array, wanted)                                                                       \
    do {                                                                                                     \
        size_t wanted_ = (wanted);                                                                           \
        if (wanted_ > (array).count) {                                                                       \
            ARRAY_RESERVE(array, wanted_);                                                                   \
            memset((array).items + (array).count, 0, (wanted_ - (array).count) * sizeof(*(array).items));    \
            (array).count = wanted_;                                                                         \
        }                                                                                                    \
    } while (0)

/* Gives back the room that it does not use. */
#define ARRAY_FIT(array)                                                                                     \
    ((array).capacity = (array).count,                                                                       \
     (array).items = xreallocarray((array).items, (array).count, sizeof(*(array).items)))

#define ARRAY_FREE(array) (free((array).items), (array).items = NULL, (array).count = (array).capacity = 0)

/* NOLINTBEGIN(bugprone-macro-parentheses): `item` is being declared */
#define ARRAY_FOR_EACH(item, array)                                                                          \
    for (typeof((array).items + 0) item = (array).items; item && item < (array).items + (array).count; item++)
/* NOLINTEND(bugprone-macro-parentheses) */

/* A first-in, first-out queue. `head` and `tail` only count up, so an item keeps its number while queued. */
#define RING(type)                                                                                           \
    struct {                                                                                                 \
        type *items; /* NOLINT(bugprone-macro-parentheses): a type */                                        \
        size_t head, tail, capacity;                                                                         \
    }

ALLOCATES void *ring_grow(void *items, size_t *capacity, size_t head, size_t item_size);

#define RING_COUNT(ring)      ((ring).tail - (ring).head)
#define RING_AT(ring, number) ((ring).items[(number) & ((ring).capacity - 1)])
#define RING_FIRST(ring)      RING_AT(ring, (ring).head)
#define RING_LAST(ring)       RING_AT(ring, (ring).tail - 1)

/* A pointer to a new last item, not initialised. */
#define RING_ADD(ring)                                                                                       \
    ((void)(RING_COUNT(ring) == (ring).capacity || !(ring).items                                             \
                ? (ring).items =                                                                             \
                      ring_grow((ring).items, &(ring).capacity, (ring).head, sizeof(*(ring).items))          \
                : 0),                                                                                        \
     &RING_AT(ring, (ring).tail++))

#define RING_FREE(ring)                                                                                      \
    (free((ring).items), (ring).items = NULL, (ring).head = (ring).tail = (ring).capacity = 0)
