#include "order/keep.h"

#include <stdalign.h>
#include <sys/param.h>

enum {
    FIRST_BLOCK_BYTES = 1024
};

static void *copy_into(struct bundle *bundle, const void *bytes, size_t size)
{
    size_t padded = roundup(size, alignof(struct event));

    if (!bundle->blocks.count || bundle->used + padded > bundle->size) {
        bundle->size = MAX(MAX(padded, FIRST_BLOCK_BYTES), bundle->size * 2);
        bundle->used = 0;
        ARRAY_PUSH(bundle->blocks, xreallocarray(NULL, 1, bundle->size));
    }
    bundle->used += padded;
    return memcpy(ARRAY_LAST(bundle->blocks) + bundle->used - padded, bytes, size);
}

static const char *copy_text(struct bundle *bundle, const char *text)
{
    return text ? copy_into(bundle, text, strlen(text) + 1) : NULL;
}

static const struct assignment *keep_assignments(struct bundle *bundle, const struct event *event)
{
    struct assignment *copies =
        copy_into(bundle, event->assignments, event->assignment_count * sizeof(*event->assignments));

    for (size_t i = 0; i < event->assignment_count; i++) {
        copies[i].key = copy_text(bundle, copies[i].key);
        copies[i].text = copy_text(bundle, copies[i].text);
    }
    return copies;
}

static const struct endpoint *keep_endpoint(struct keep *keep, const struct endpoint *endpoint)
{
    uint64_t known = map_get(&keep->endpoint_by_id, endpoint->id, endpoint->transport);

    if (known != MAP_ABSENT)
        return keep->endpoints.items[known];

    struct endpoint *copy = copy_into(keep->current, endpoint, sizeof(*endpoint));

    copy->name = copy_text(keep->current, endpoint->name);
    map_put(&keep->endpoint_by_id, endpoint->id, endpoint->transport, keep->endpoints.count);
    ARRAY_PUSH(keep->endpoints, copy);
    return copy;
}

const struct event *keep_event(struct keep *keep, const struct event *event, struct bundle **bundle)
{
    if (!keep->current)
        keep->current = NEW(struct bundle);

    struct event *copy = copy_into(keep->current, event, sizeof(*event));

    if (event->assignment_count)
        copy->assignments = keep_assignments(keep->current, event);
    if (event->flags & EVENT_SEND)
        copy->send.endpoint = keep_endpoint(keep, event->send.endpoint);
    if (event->flags & EVENT_RECEIVE)
        copy->receive.endpoint = keep_endpoint(keep, event->receive.endpoint);
    *bundle = keep->current;
    keep->current->holders++;
    return copy;
}

static void bundle_free(struct bundle *bundle)
{
    ARRAY_FOR_EACH (block, bundle->blocks)
        free(*block);
    ARRAY_FREE(bundle->blocks);
    free(bundle);
}

void keep_turn(struct keep *keep)
{
    size_t kept = 0;

    if (keep->current)
        ARRAY_PUSH(keep->older, keep->current);
    keep->current = NULL;
    keep->endpoints.count = 0;
    map_free(&keep->endpoint_by_id);
    ARRAY_FOR_EACH (bundle, keep->older) {
        if ((*bundle)->holders)
            keep->older.items[kept++] = *bundle;
        else
            bundle_free(*bundle);
    }
    keep->older.count = kept;
}

void keep_free(struct keep *keep)
{
    keep_turn(keep);
    ARRAY_FOR_EACH (bundle, keep->older)
        bundle_free(*bundle);
    ARRAY_FREE(keep->older);
    ARRAY_FREE(keep->endpoints);
}
