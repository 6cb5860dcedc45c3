#include "sim/sim.h"

#include "sim/world.h"

#include <inttypes.h>
#include <sys/param.h>

enum {
    BATCH_EVENTS = 256,
    KEY_SIZE = 24,
};

static const struct workload *const WORKLOADS[] = {
    &BOOLEAN_WORKLOAD,   &INTEGER_WORKLOAD, &SLOTS_WORKLOAD,   &RING_WORKLOAD, &RAFT_WORKLOAD,
    &SEMAPHORE_WORKLOAD, &LOCK_WORKLOAD,    &RWLOCK_WORKLOAD,  &BANK_WORKLOAD, &HANDOVER_WORKLOAD,
    &QUORUM_WORKLOAD,    &LEASE_WORKLOAD,   &KEYLOCK_WORKLOAD,
};

struct sim {
    struct source source;
    struct world world;

    /* In the catalog. */
    ARRAY(uint32_t) processes;
    uint32_t variables[PUBLISHED_MAX], bystander_variable;
    uint32_t sites[SITES_MAX];

    struct endpoint endpoint;
    struct event events[BATCH_EVENTS];
    struct assignment assignments[BATCH_EVENTS][PUBLISHED_MAX];
    char keys[BATCH_EVENTS][KEY_SIZE];
};

const struct workload *sim_workload(size_t number)
{
    return number < COUNT_OF(WORKLOADS) ? WORKLOADS[number] : NULL;
}

struct sim_options sim_defaults(const struct workload *workload, int64_t epsilon_ns)
{
    bool protocol = workload->predicates;

    return (struct sim_options){
        .workload = workload,
        .processes = 10,
        .duration_ns = SECOND,
        .seed = 1,
        .tick_ns = 10 * MICROSECOND,
        .skew_ns = protocol ? MIN(epsilon_ns, 500 * MICROSECOND) : epsilon_ns,
        .delay_ns = protocol ? 100 * MICROSECOND : MILLISECOND,
        .jitter_ns = protocol ? 500 * MICROSECOND : 0,
        .rate = 1000,
        .beta = 0.01,
        .interval_ns = 100 * MICROSECOND,
        .max_value = 1,
        .slot_ns = MAX(100 * MILLISECOND, 10 * MIN(epsilon_ns, DURATION_MAX_NS)),
        .guard_ns = epsilon_ns,
        .overrun_ns = MILLISECOND,
        .overrun_chance = 0.1,
        .hold_ns = MILLISECOND,
        .keys = 100000,
    };
}

static void describe(struct sim *sim, const struct happening *done, size_t number)
{
    const struct sim_options *options = &sim->world.options;
    bool bystander = done->cue.process >= options->processes, keyed = options->workload->keyed && !bystander;
    struct event *event = &sim->events[number];

    *event = (struct event){
        .order_ns = done->at_ns,
        .process = sim->processes.items[done->cue.process],
        .flags = done->flags | EVENT_HAS_T | EVENT_HAS_HLC,
        .t_ns = done->at_ns,
        .hlc = done->hlc,
        .assignments = sim->assignments[number],
        .site = done->site ? sim->sites[done->site] : ID_NONE,
    };
    if (keyed && done->published)
        snprintf(sim->keys[number], KEY_SIZE, "%" PRId64, done->key);
    for (size_t i = 0; i < PUBLISHED_MAX; i++)
        if (done->published & ONLY(i))
            sim->assignments[number][event->assignment_count++] =
                (struct assignment){done->values[i], bystander ? sim->bystander_variable : sim->variables[i],
                                    .key = keyed ? sim->keys[number] : NULL};
    if (event->flags & EVENT_SEND)
        event->send = (struct message){&sim->endpoint, done->message + 1, done->arrives};
    if (event->flags & EVENT_RECEIVE)
        event->receive = (struct message){&sim->endpoint, done->message + 1, 0};
}

static int read_batch(struct source *source, struct batch *batch, struct error *error)
{
    struct sim *sim = CONTAINER_OF(source, struct sim, source);
    struct happening done;

    (void)error;
    batch->events = sim->events;
    while (batch->event_count < BATCH_EVENTS && world_next(&sim->world, &done))
        describe(sim, &done, batch->event_count++);
    batch->watermark_ns = world_watermark_ns(&sim->world);
    return batch->event_count ? SOURCE_BATCH : SOURCE_END;
}

static void free_sim(struct source *source)
{
    struct sim *sim = CONTAINER_OF(source, struct sim, source);

    world_free(&sim->world);
    ARRAY_FREE(sim->processes);
    free(sim);
}

static int check_options(const struct sim_options *options, struct error *error)
{
    const struct workload *workload = options->workload;
    const int64_t durations[] = {
        options->duration_ns, options->tick_ns,  options->skew_ns,    options->delay_ns, options->interval_ns,
        options->slot_ns,     options->guard_ns, options->overrun_ns, options->hold_ns,  options->jitter_ns};

    for (size_t i = 0; i < COUNT_OF(durations); i++)
        if (durations[i] < 0 || durations[i] > DURATION_MAX_NS)
            return error_set(error, ERANGE, "a simulation's durations must be from 0 to 18 years");
    if (options->processes < workload->processes_min ||
        options->processes + options->bystanders > CATALOG_PROCESSES_MAX)
        return error_set(error, ERANGE, "the workload %s needs from %d to %d processes, bystanders included",
                         workload->name, workload->processes_min, CATALOG_PROCESSES_MAX);
    if (options->bug && !workload->predicates)
        return error_set(error, EINVAL, "the workload %s has no bug to inject", workload->name);
    if (!options->duration_ns || !options->tick_ns || !options->hold_ns || !options->overrun_ns ||
        options->max_value < 1)
        return error_set(error, ERANGE,
                         "the duration, tick, hold, overrun and greatest value must be above 0");
    if (!(options->rate >= 0 && world_send_chance(options) <= 1))
        return error_set(error, ERANGE,
                         "%g messages a second are more than one a tick of %s; use a shorter tick",
                         options->rate, duration_text(options->tick_ns).text);
    if (workload == &SLOTS_WORKLOAD && MAX(options->guard_ns, options->overrun_ns) >= options->slot_ns)
        return error_set(error, ERANGE,
                         "a slot of %s must be longer than its guard of %s and an overrun of %s",
                         duration_text(options->slot_ns).text, duration_text(options->guard_ns).text,
                         duration_text(options->overrun_ns).text);
    return 0;
}

static int add_process(struct sim *sim, struct catalog *catalog, int64_t number, struct error *error)
{
    const struct sim_options *options = &sim->world.options;
    bool bystander = number >= options->processes;
    char name[24];
    struct process process = {
        .given_name = name, .recorder = ID_NONE, .clocks = EVENT_HAS_T | EVENT_HAS_HLC, .outset = {true, 1}};

    snprintf(name, sizeof(name), "%c%" PRId64, bystander ? 'b' : 'p',
             number + 1 - (bystander ? options->processes : 0));

    int id = catalog_add_process(catalog, &process, error);

    if (id < 0)
        return id;
    ARRAY_PUSH(sim->processes, (uint32_t)id);
    if (bystander)
        catalog_declare(catalog, (uint32_t)id, sim->bystander_variable);
    for (size_t i = 0; !bystander && i < workload_variable_count(options->workload); i++)
        catalog_declare(catalog, (uint32_t)id, sim->variables[i]);
    return 0;
}

static int add_names(struct sim *sim, struct catalog *catalog, struct error *error)
{
    const struct sim_options *options = &sim->world.options;
    const struct workload *workload = options->workload;
    int id = 0;

    for (size_t i = 0; i < workload_variable_count(workload) && id >= 0; i++) {
        id = catalog_add_variable(catalog, workload->variables[i], strlen(workload->variables[i]), error);
        sim->variables[i] = (uint32_t)id;
        if (id >= 0 && workload->keyed)
            catalog_add_kinds(catalog, (uint32_t)id, VARIABLE_KEYED);
    }
    if (options->bystanders && id >= 0)
        sim->bystander_variable =
            (uint32_t)(id = catalog_add_variable(catalog, "beats", strlen("beats"), error));
    for (size_t i = 1; i < SITES_MAX && workload->sites[i] && id >= 0; i++)
        sim->sites[i] =
            (uint32_t)(id = catalog_add_site(catalog, &(struct site){.where = workload->sites[i]}, error));
    for (int64_t i = 0; i < options->processes + options->bystanders && id >= 0; i++)
        id = add_process(sim, catalog, i, error);
    return MIN(id, 0);
}

int sim_new(const struct sim_options *options, struct catalog *catalog, struct source **source,
            struct error *error)
{
    *source = NULL;
    if (check_options(options, error))
        return -ERANGE;

    struct sim *sim = NEW(struct sim);

    sim->source = (struct source){.read = read_batch, .free = free_sim, .name = "the simulator", .fd = -1};
    sim->endpoint = (struct endpoint){.id = hash_bytes("m", 1), .transport = TRANSPORT_NAMED, .name = "m"};
    world_init(&sim->world, options);
    if (add_names(sim, catalog, error)) {
        free_sim(&sim->source);
        return -E2BIG;
    }
    *source = &sim->source;
    return 0;
}

struct sim_totals sim_totals(const struct source *source)
{
    return CONTAINER_OF(source, const struct sim, source)->world.totals;
}
