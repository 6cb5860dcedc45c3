#include "sim/agenda.h"

#include "base/nanos.h"

static bool sooner(const struct happening *a, const struct happening *b)
{
    return a->at_ns != b->at_ns ? a->at_ns < b->at_ns : a->rank < b->rank;
}

void agenda_add(struct agenda *agenda, struct happening happening)
{
    size_t at = agenda->heap.count;

    ARRAY_PUSH(agenda->heap, happening);
    for (; at && sooner(&happening, &agenda->heap.items[(at - 1) / 2]); at = (at - 1) / 2)
        agenda->heap.items[at] = agenda->heap.items[(at - 1) / 2];
    agenda->heap.items[at] = happening;
}

struct happening agenda_take(struct agenda *agenda)
{
    struct happening *heap = agenda->heap.items;
    struct happening first = heap[0];
    size_t count = --agenda->heap.count;
    size_t at = 0;

    for (size_t child = 1; child < count; at = child, child = 2 * at + 1) {
        child += child + 1 < count && sooner(&heap[child + 1], &heap[child]);
        if (!sooner(&heap[child], &heap[count]))
            break;
        heap[at] = heap[child];
    }
    heap[at] = heap[count];
    return first;
}

int64_t agenda_next_ns(const struct agenda *agenda)
{
    return agenda->heap.count ? agenda->heap.items[0].at_ns : TIME_MAX;
}
