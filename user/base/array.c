#include "base/array.h"

enum {
    FIRST_CAPACITY = 8
};

void *array_grow(void *items, size_t *capacity, size_t wanted, size_t item_size)
{
    size_t doubled = *capacity ? *capacity * 2 : FIRST_CAPACITY;

    *capacity = doubled > wanted ? doubled : wanted;
    return xreallocarray(items, *capacity, item_size);
}

void *ring_grow(void *items, size_t *capacity, size_t head, size_t item_size)
{
    size_t old = *capacity;
    char *grown = array_grow(items, capacity, 0, item_size);

    /* One more bit of an item's number now counts: those that have it set move to the new half. */
    for (size_t number = head; number != head + old; number++)
        if (number & old)
            memcpy(grown + (number & (*capacity - 1)) * item_size, grown + (number & (old - 1)) * item_size,
                   item_size);
    return grown;
}
