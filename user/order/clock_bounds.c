#include "order/clock_bounds.h"

#include "base/nanos.h"

#include <sys/param.h>

/* A recorder's stamps are also wrong by whatever it was told to add to them. */
static int64_t error_of(const struct catalog *catalog, uint32_t id)
{
    const struct recorder *recorder = &catalog->recorders.items[id];

    return time_add(MAX(recorder->worst_clock.error_ns, 0),
                    MAX(recorder->clock_offset_ns, time_sub(0, recorder->clock_offset_ns)));
}

static bool is_worse(const struct catalog *catalog, uint32_t id, uint32_t other)
{
    return other == ID_NONE || error_of(catalog, id) > error_of(catalog, other);
}

/* As a recorder does with its successor. Hosts can have one name, but not one boot. */
static bool share_clock(const struct catalog *catalog, uint32_t id, uint32_t other)
{
    const struct recorder *a = &catalog->recorders.items[id], *b = &catalog->recorders.items[other];

    return id == other || (a->boot_id && b->boot_id && *a->boot_id && !strcmp(a->boot_id, b->boot_id) &&
                           !strcmp(a->host, b->host) && a->clock_offset_ns == b->clock_offset_ns);
}

int clock_bound_of(const struct catalog *catalog, struct clock_bound *bound, struct error *error)
{
    static const char way_out[] = "give --epsilon a duration, or try 'hlctrace margin'";

    *bound = (struct clock_bound){.worst = ID_NONE, .second = ID_NONE};
    ARRAY_FOR_EACH (process, catalog->processes)
        if (process->recorder == ID_NONE)
            return error_set(error, EINVAL, "the trace says nothing of the clock of process %s; %s",
                             process->name, way_out);
    for (uint32_t id = 0; id < catalog->recorders.count; id++) {
        const struct recorder *recorder = &catalog->recorders.items[id];

        if (!recorder->has_clock_sample)
            return error_set(error, EINVAL, "the recording of host %s has no clock bounds; %s",
                             recorder->host, way_out);

        const struct clock_flaw *flaw = clock_sample_flaw(&recorder->worst_clock);

        if (flaw)
            return error_set(error, EINVAL, "the error of host %s's clock has no bound: %s; %s, %s",
                             recorder->host, flaw->cause, flaw->remedy, way_out);
        if (is_worse(catalog, id, bound->worst))
            bound->worst = id;
    }
    for (uint32_t id = 0; id < catalog->recorders.count; id++)
        if (!share_clock(catalog, id, bound->worst) && is_worse(catalog, id, bound->second))
            bound->second = id;
    if (bound->worst == ID_NONE)
        return error_set(error, EINVAL, "no host has told its clock bounds; %s", way_out);
    bound->epsilon_ns = time_add(error_of(catalog, bound->worst),
                                 error_of(catalog, bound->second == ID_NONE ? bound->worst : bound->second));
    return 0;
}

static char *describe_host(const struct catalog *catalog, uint32_t id)
{
    const struct recorder *recorder = &catalog->recorders.items[id];

    return xasprintf("%s was within %s of true time (by %s%s)", recorder->host,
                     duration_text(error_of(catalog, id)).text, clock_sample_source(&recorder->worst_clock),
                     recorder->clock_offset_ns ? ", with its --clock-offset" : "");
}

char *clock_bound_describe(const struct catalog *catalog, const struct clock_bound *bound)
{
    char *worst = describe_host(catalog, bound->worst);
    char *second = bound->second == ID_NONE ? xstrdup("a second host like it is assumed")
                                            : describe_host(catalog, bound->second);
    char *both = xasprintf("%s, and %s", worst, second);

    free(worst);
    free(second);
    return both;
}
