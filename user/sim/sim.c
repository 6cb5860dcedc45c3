/* Things happen in true time, and are then sorted by their own process's clock, which is never behind true
 * time. So all that was stamped before the next true time can go out. */
#include "sim/sim.h"

#include "base/nanos.h"
#include "base/rng.h"
#include "sim/agenda.h"

#include <math.h>
#include <stdio.h>
#include <sys/param.h>

enum {
    BATCH_EVENTS = 256
};

/* So that no sum of a few durations can overflow. */
#define DURATION_MAX_NS (TIME_MAX / 16)

struct actor {
    uint32_t id; /* in the catalog */
    int64_t offset_ns;
    struct stamp hlc;
    int64_t value;
};

struct sim {
    struct source source;
    struct sim_options options;
    /* Apart, so that a seed gives the same values and overruns at any message rate. */
    struct rng values, traffic;
    struct actor *actors;
    struct agenda planned; /* by true time */
    struct agenda done;    /* by the time on its own clock */
    uint64_t sequence, sends;
    struct sim_totals totals;

    uint32_t variable;
    uint32_t sites[ACT_END + 1];
    struct endpoint endpoint;
    struct event events[BATCH_EVENTS];
    struct assignment assignments[BATCH_EVENTS];
};

struct sim_options sim_defaults(enum workload workload, int64_t epsilon_ns)
{
    return (struct sim_options){
        .workload = workload,
        .processes = 10,
        .duration_ns = SECOND,
        .seed = 1,
        .tick_ns = 10 * MICROSECOND,
        .skew_ns = epsilon_ns,
        .delay_ns = MILLISECOND,
        .rate = 1000,
        .beta = 0.01,
        .interval_ns = 100 * MICROSECOND,
        .max_value = 1,
        .slot_ns = MAX(100 * MILLISECOND, 10 * MIN(epsilon_ns, DURATION_MAX_NS)),
        .guard_ns = epsilon_ns,
        .overrun_ns = MILLISECOND,
        .overrun_chance = 0.1,
        .hold_ns = MILLISECOND,
    };
}

/* `local_ns` is on the process's own clock. False if it is not running then. */
static bool plan_with(struct sim *sim, struct happening happening, int64_t local_ns)
{
    if (local_ns < 0 || (local_ns >= sim->options.duration_ns && happening.act != ACT_END))
        return false;
    happening.at_ns = local_ns - sim->actors[happening.process].offset_ns;
    happening.rank = (uint64_t)happening.act << 56 | sim->sequence++;
    agenda_add(&sim->planned, happening);
    return true;
}

static void plan(struct sim *sim, enum act act, uint32_t process, int64_t local_ns)
{
    plan_with(sim, (struct happening){.act = act, .process = process}, local_ns);
}

/* The time up to and including the first tick at which the chance comes off. */
static int64_t wait_ns(const struct sim *sim, struct rng *rng, double chance)
{
    double ticks = chance >= 1   ? 1
                   : chance <= 0 ? INFINITY
                                 : 1 + floor(log1p(-rng_unit(rng)) / log1p(-chance));

    return ticks * (double)sim->options.tick_ns < (double)DURATION_MAX_NS
               ? (int64_t)ticks * sim->options.tick_ns
               : DURATION_MAX_NS;
}

static double send_chance(const struct sim_options *options)
{
    return options->rate * (double)options->tick_ns / (double)SECOND;
}

/* Stamps an event by the rules of the hybrid logical clock. For a receive, `event.hlc` is the sender's. */
static struct stamp record(struct sim *sim, struct happening event, int64_t local_ns)
{
    struct actor *actor = &sim->actors[event.process];
    bool receive = event.act == ACT_RECEIVE || event.act == ACT_RECEIVE_TOKEN;
    struct stamp past = receive && stamp_before(actor->hlc, event.hlc) ? event.hlc : actor->hlc;

    event.hlc = actor->hlc =
        past.l < local_ns ? (struct stamp){local_ns, 0} : (struct stamp){past.l, past.c + 1};
    event.at_ns = local_ns;
    event.rank = sim->sequence++;
    agenda_add(&sim->done, event);
    sim->totals.events++;
    sim->totals.messages += receive;
    return event.hlc;
}

static void set_value(struct sim *sim, struct happening now, int64_t local_ns, int64_t value)
{
    now.value = sim->actors[now.process].value = value;
    record(sim, now, local_ns);
}

static void send(struct sim *sim, uint32_t sender, int64_t local_ns, uint32_t receiver, enum act arrival)
{
    int64_t arrival_ns =
        local_ns - sim->actors[sender].offset_ns + sim->options.delay_ns + sim->actors[receiver].offset_ns;
    struct happening sending = {
        .act = ACT_SEND,
        .process = sender,
        .message = ++sim->sends,
        .value = arrival_ns >= 0 && arrival_ns < sim->options.duration_ns,
    };
    struct stamp hlc = record(sim, sending, local_ns);

    plan_with(sim,
              (struct happening){.act = arrival, .process = receiver, .hlc = hlc, .message = sending.message},
              arrival_ns);
}

static void change(struct sim *sim, struct happening now, int64_t local_ns)
{
    const struct sim_options *options = &sim->options;
    int64_t other = (int64_t)rng_below(
        &sim->values, options->workload == WORKLOAD_INTEGER ? (uint64_t)options->max_value : 1);

    set_value(sim, now, local_ns, other + (other >= sim->actors[now.process].value));
    plan(sim, ACT_CHANGE, now.process,
         local_ns + MAX(options->interval_ns - options->tick_ns, 0) +
             wait_ns(sim, &sim->values, options->beta));
}

/* Only a slot that has a successor within the run can overrun, so every overrun can be found. */
static void begin_slot(struct sim *sim, uint32_t process, int64_t local_ns)
{
    const struct sim_options *options = &sim->options;
    int64_t release_ns = local_ns + options->slot_ns - options->guard_ns;
    bool late = rng_chance(&sim->values, options->overrun_chance) &&
                MAX(local_ns + options->slot_ns, release_ns + options->overrun_ns) < options->duration_ns;

    sim->totals.overruns += late;
    plan(sim, late ? ACT_RELEASE_LATE : ACT_RELEASE, process, release_ns + (late ? options->overrun_ns : 0));
    if (options->slot_ns <= options->duration_ns / options->processes)
        plan(sim, ACT_ACQUIRE, process, local_ns + options->slot_ns * options->processes);
}

static void happen(struct sim *sim, struct happening now)
{
    const struct sim_options *options = &sim->options;
    int64_t local_ns = now.at_ns + sim->actors[now.process].offset_ns;
    uint32_t count = (uint32_t)options->processes;

    switch (now.act) {
    case ACT_CHANGE:
        change(sim, now, local_ns);
        break;
    case ACT_ACQUIRE:
        set_value(sim, now, local_ns, 1);
        if (options->workload == WORKLOAD_SLOTS)
            begin_slot(sim, now.process, local_ns);
        else
            plan(sim, ACT_RELEASE, now.process, local_ns + options->hold_ns);
        break;
    case ACT_RELEASE:
    case ACT_RELEASE_LATE:
        set_value(sim, now, local_ns, 0);
        if (options->workload == WORKLOAD_RING)
            send(sim, now.process, local_ns, (now.process + 1) % count, ACT_RECEIVE_TOKEN);
        break;
    case ACT_RECEIVE_TOKEN:
        record(sim, now, local_ns);
        plan(sim, ACT_ACQUIRE, now.process, local_ns);
        break;
    case ACT_SEND:
        send(sim, now.process, local_ns,
             (now.process + 1 + (uint32_t)rng_below(&sim->traffic, count - 1)) % count, ACT_RECEIVE);
        plan(sim, ACT_SEND, now.process, local_ns + wait_ns(sim, &sim->traffic, send_chance(options)));
        break;
    default:
        record(sim, now, local_ns);
    }
}

static void describe(struct sim *sim, const struct happening *done, size_t number)
{
    static const uint16_t flags[ACT_END + 1] = {
        [ACT_START] = EVENT_START, [ACT_RECEIVE] = EVENT_RECEIVE, [ACT_RECEIVE_TOKEN] = EVENT_RECEIVE,
        [ACT_SEND] = EVENT_SEND,   [ACT_END] = EVENT_END,
    };
    struct event *event = &sim->events[number];

    sim->assignments[number] = (struct assignment){.value = done->value, .variable = sim->variable};
    *event = (struct event){
        .order_ns = done->at_ns,
        .process = sim->actors[done->process].id,
        .flags = flags[done->act] | EVENT_HAS_T | EVENT_HAS_HLC,
        .assignment_count = done->act <= ACT_RELEASE_LATE,
        .t_ns = done->at_ns,
        .hlc = done->hlc,
        .assignments = &sim->assignments[number],
        .site = sim->sites[done->act],
    };
    if (event->flags & EVENT_SEND)
        event->send = (struct message){&sim->endpoint, done->message + 1, (uint32_t)done->value};
    if (event->flags & EVENT_RECEIVE)
        event->receive = (struct message){&sim->endpoint, done->message + 1, 0};
}

static int read_batch(struct source *source, struct batch *batch, struct error *error)
{
    struct sim *sim = CONTAINER_OF(source, struct sim, source);

    (void)error;
    batch->events = sim->events;
    while (batch->event_count < BATCH_EVENTS && (sim->planned.heap.count || sim->done.heap.count)) {
        if (agenda_next_ns(&sim->done) <= agenda_next_ns(&sim->planned)) {
            struct happening done = agenda_take(&sim->done);

            describe(sim, &done, batch->event_count++);
        } else {
            happen(sim, agenda_take(&sim->planned));
        }
    }
    batch->watermark_ns = MIN(agenda_next_ns(&sim->done), agenda_next_ns(&sim->planned));
    return batch->event_count ? SOURCE_BATCH : SOURCE_END;
}

static void free_sim(struct source *source)
{
    struct sim *sim = CONTAINER_OF(source, struct sim, source);

    ARRAY_FREE(sim->planned.heap);
    ARRAY_FREE(sim->done.heap);
    free(sim->actors);
    free(sim);
}

static int check_options(const struct sim_options *options, struct error *error)
{
    const int64_t durations[] = {options->duration_ns, options->tick_ns,     options->skew_ns,
                                 options->delay_ns,    options->interval_ns, options->slot_ns,
                                 options->guard_ns,    options->overrun_ns,  options->hold_ns};

    for (size_t i = 0; i < COUNT_OF(durations); i++)
        if (durations[i] < 0 || durations[i] > DURATION_MAX_NS)
            return error_set(error, ERANGE, "a simulation's durations must be from 0 to 18 years");
    if (options->processes < 2 || options->processes > CATALOG_PROCESSES_MAX)
        return error_set(error, ERANGE, "a simulation needs from 2 to %d processes", CATALOG_PROCESSES_MAX);
    if (!options->duration_ns || !options->tick_ns || !options->hold_ns || !options->overrun_ns ||
        options->max_value < 1)
        return error_set(error, ERANGE,
                         "the duration, tick, hold, overrun and greatest value must be above 0");
    if (!(options->rate >= 0 && send_chance(options) <= 1))
        return error_set(error, ERANGE,
                         "%g messages a second are more than one a tick of %s; use a shorter tick",
                         options->rate, duration_text(options->tick_ns).text);
    if (options->workload == WORKLOAD_SLOTS &&
        MAX(options->guard_ns, options->overrun_ns) >= options->slot_ns)
        return error_set(error, ERANGE,
                         "a slot of %s must be longer than its guard of %s and an overrun of %s",
                         duration_text(options->slot_ns).text, duration_text(options->guard_ns).text,
                         duration_text(options->overrun_ns).text);
    return 0;
}

static int add_names(struct sim *sim, struct catalog *catalog, struct error *error)
{
    static const char *const sites[ACT_END + 1] = {
        [ACT_ACQUIRE] = "acquire", [ACT_RELEASE] = "release", [ACT_RELEASE_LATE] = "release_late"};
    int id = catalog_add_variable(catalog, "v", 1, error);

    sim->variable = (uint32_t)id;
    for (size_t act = 0; act <= ACT_END && id >= 0; act++) {
        sim->sites[act] = ID_NONE;
        if (sites[act])
            sim->sites[act] =
                (uint32_t)(id = catalog_add_site(catalog, &(struct site){.where = sites[act]}, error));
    }
    for (int i = 0; i < sim->options.processes && id >= 0; i++) {
        char name[16];
        struct process process = {.given_name = name,
                                  .recorder = ID_NONE,
                                  .clocks = EVENT_HAS_T | EVENT_HAS_HLC,
                                  .outset = {true, 1}};

        snprintf(name, sizeof(name), "p%d", i + 1);
        if ((id = catalog_add_process(catalog, &process, error)) >= 0)
            catalog_declare(catalog, (uint32_t)id, sim->variable);
        sim->actors[i].id = (uint32_t)id;
    }
    return MIN(id, 0);
}

static void plan_beginning(struct sim *sim, uint32_t process)
{
    const struct sim_options *options = &sim->options;
    struct actor *actor = &sim->actors[process];

    actor->offset_ns = (int64_t)rng_below(&sim->values, (uint64_t)(options->skew_ns / options->tick_ns) + 1) *
                       options->tick_ns;
    actor->hlc.l = TIME_MIN;
    plan(sim, ACT_START, process, 0);
    plan(sim, ACT_END, process, options->duration_ns);
    plan(sim, ACT_SEND, process, wait_ns(sim, &sim->traffic, send_chance(options)));
    if (options->workload == WORKLOAD_BOOLEAN || options->workload == WORKLOAD_INTEGER)
        plan(sim, ACT_CHANGE, process, wait_ns(sim, &sim->values, options->beta));
    if (options->workload == WORKLOAD_SLOTS && process <= options->duration_ns / options->slot_ns)
        plan(sim, ACT_ACQUIRE, process, process * options->slot_ns);
    /* At true time 0, when all have started. */
    if (options->workload == WORKLOAD_RING && !process)
        plan(sim, ACT_ACQUIRE, process, actor->offset_ns);
}

int sim_new(const struct sim_options *options, struct catalog *catalog, struct source **source,
            struct error *error)
{
    *source = NULL;
    if (check_options(options, error))
        return -ERANGE;

    struct sim *sim = NEW(struct sim);

    sim->source = (struct source){.read = read_batch, .free = free_sim, .name = "the simulator", .fd = -1};
    sim->options = *options;
    sim->values.state = hash_pair(options->seed, 1);
    sim->traffic.state = hash_pair(options->seed, 2);
    sim->actors = NEW_ARRAY(struct actor, (size_t)options->processes);
    sim->endpoint = (struct endpoint){.id = hash_bytes("m", 1), .transport = TRANSPORT_NAMED, .name = "m"};
    if (add_names(sim, catalog, error)) {
        free_sim(&sim->source);
        return -E2BIG;
    }
    for (uint32_t process = 0; process < options->processes; process++)
        plan_beginning(sim, process);
    *source = &sim->source;
    return 0;
}

struct sim_totals sim_totals(const struct source *source)
{
    return CONTAINER_OF(source, const struct sim, source)->totals;
}
