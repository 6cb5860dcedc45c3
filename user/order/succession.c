#include "order/succession.h"

static struct doubt doubt_change(const struct tenure *tenure, const struct event *start, const char *name)
{
    if (tenure->ended)
        return doubt_make(DOUBT_BLIND, start->process, tenure->ended_ns, start->order_ns,
                          "%s was not recorded while its recorder was restarted", name);
    return doubt_make(DOUBT_BLIND, start->process, start->order_ns, start->order_ns,
                      "another recorder took over %s before the first had ended", name);
}

/* Returns the flags that the event should have. */
static uint16_t follow(struct tenure *tenure, const struct event *event, uint32_t source,
                       const struct catalog *catalog, struct merged *merged)
{
    bool own = !tenure->source || tenure->source == source + 1;
    uint16_t flags = event->flags;

    if (!own && (flags & EVENT_START || tenure->ended)) {
        ARRAY_PUSH(merged->doubts,
                   doubt_change(tenure, event, catalog_process_name(catalog, event->process)));
        flags |= EVENT_START;
    } else if (!own) {
        return flags & ~EVENT_END;
    }
    *tenure = (struct tenure){source + 1, flags & EVENT_END, event->order_ns};
    return flags;
}

static void drop_copies(struct succession *succession)
{
    while (succession->copies.count)
        free(succession->copies.items[--succession->copies.count]);
}

void succession_amend(struct succession *succession, const struct catalog *catalog, struct merged *merged)
{
    drop_copies(succession);
    ARRAY_EXTEND_TO(succession->tenures, catalog->processes.count);
    ARRAY_FOR_EACH (run, merged->runs) {
        struct event *copy = NULL;

        for (size_t i = 0; i < run->count; i++) {
            const struct event *event = &run->events[i];
            struct tenure *tenure = &succession->tenures.items[event->process];

            /* The same process in two traces is a mistake, which the caller reports. */
            if (tenure->source == run->source + 1
                    ? !(event->flags & (EVENT_START | EVENT_END))
                    : tenure->source && !catalog->processes.items[event->process].continued)
                continue;

            uint16_t flags = follow(tenure, event, run->source, catalog, merged);

            if (flags == event->flags)
                continue;
            if (!copy) {
                run->events = copy = xmemdup(run->events, run->count * sizeof(*copy));
                ARRAY_PUSH(succession->copies, copy);
            }
            copy[i].flags = flags;
        }
    }
}

void succession_free(struct succession *succession)
{
    drop_copies(succession);
    ARRAY_FREE(succession->copies);
    ARRAY_FREE(succession->tenures);
}
