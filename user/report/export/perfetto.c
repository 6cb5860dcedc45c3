/* Perfetto sorts events by time and binds each end of an arrow to the slice that is open on its thread at
 * that moment. So each event is a slice of its own, and one that the clocks put no later than its cause (the
 * previous event of its process, or its send) is moved to just after it. */
#include "report/export/export.h"

#include "report/json.h"
#include "report/wording.h"
#include "trace/holdings.h"

#include <inttypes.h>

/* With a nanosecond to spare, for readers that round through floating point. */
enum {
    SLICE_NS = 1,
    SPACING_NS = 2
};

/* Chrome's Performance panel binds an arrow only to slices of its own category. */
#define CATEGORY "event"

struct perfetto {
    struct exporter exporter;
    const struct catalog *catalog;
    struct json json;
    int64_t first_ns;
    int64_t *free_from_ns;  /* by process */
    struct holdings *held;  /* by process, of the variables that have keys or strings */
    struct map moved_sends; /* (process, index) to where the send was put */
    uint64_t arrows;
};

static void put_microseconds(struct json *json, const char *key, int64_t ns)
{
    json_key(json, key);
    fprintf(json->out, "%" PRId64 ".%03d", ns / MICROSECOND, (int)(ns % MICROSECOND));
}

/* Real pids collide across hosts, and 0 is the idle task's. */
static void begin_event(struct json *json, const char *phase, const char *name, uint32_t process,
                        int64_t at_ns)
{
    fputs(json->after_value ? ",\n" : "\n", json->out);
    json->after_value = false;
    json_open(json, NULL, '{');
    json_string(json, "ph", phase);
    json_string(json, "name", name);
    json_count(json, "pid", process + 1);
    json_count(json, "tid", process + 1);
    put_microseconds(json, "ts", at_ns);
}

/* A counter holds only numbers, so each key has one, and each string has one that is 1 while it is held. */
static void put_counter(struct perfetto *perfetto, uint32_t process, int64_t at_ns,
                        const struct assignment *subject, int64_t value)
{
    struct json *json = &perfetto->json;
    char *name = subject->text ? wording_assignment(perfetto->catalog, subject)
                               : wording_variable(perfetto->catalog, subject->variable, subject->key);

    begin_event(json, "C", name, process, at_ns);
    json_open(json, "args", '{');
    json_integer(json, "value", value);
    json_close(json, '}');
    json_close(json, '}');
    free(name);
}

static bool is_plain_integer(const struct perfetto *perfetto, uint32_t variable)
{
    return !(catalog_variable_kinds(perfetto->catalog, variable) & ~VARIABLE_PLAIN);
}

static void put_assignment(struct perfetto *perfetto, uint32_t process, int64_t at_ns,
                           const struct assignment *assignment)
{
    if (!is_plain_integer(perfetto, assignment->variable)) {
        struct holdings *held = &perfetto->held[process];
        const struct assignment *before = holdings_find(held, assignment->variable, assignment->key);

        if (before && !assignment_texts_equal(before->text, assignment->text))
            put_counter(perfetto, process, at_ns, before, 0);
        holdings_assign(held, assignment, ID_NONE);
    }
    put_counter(perfetto, process, at_ns, assignment, assignment->text ? 1 : assignment->value);
}

static bool assigns(const struct event *event, uint32_t variable)
{
    for (size_t i = 0; i < event->assignment_count; i++)
        if (event->assignments[i].variable == variable)
            return true;
    return false;
}

/* A variable is 0 until it is set, and again after the exit. */
static void put_counters(struct perfetto *perfetto, const struct step *step, int64_t at_ns)
{
    const struct event *event = step->event;
    bool exits = event->flags & EVENT_EXIT;

    if (step->index == 1 || exits)
        ARRAY_FOR_EACH (variable, perfetto->catalog->processes.items[event->process].variables)
            if (is_plain_integer(perfetto, *variable) && (exits || !assigns(event, *variable)))
                put_counter(perfetto, event->process, at_ns, &(struct assignment){.variable = *variable}, 0);
    for (size_t i = 0; i < event->assignment_count && !exits; i++)
        put_assignment(perfetto, event->process, at_ns, &event->assignments[i]);
    if (!exits)
        return;
    ARRAY_FOR_EACH (holding, perfetto->held[event->process].all)
        put_counter(perfetto, event->process, at_ns, &holding->assignment, 0);
    holdings_free(&perfetto->held[event->process]);
}

static void put_arrow_end(struct perfetto *perfetto, const char *phase, uint32_t process, int64_t at_ns)
{
    struct json *json = &perfetto->json;

    begin_event(json, phase, "message", process, at_ns);
    json_string(json, "cat", CATEGORY);
    json_count(json, "id", perfetto->arrows);
    if (*phase == 'f')
        json_string(json, "bp", "e");
    json_close(json, '}');
}

static int64_t later(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static int64_t place_of_send(const struct perfetto *perfetto, const struct origin *origin)
{
    uint64_t moved = map_get(&perfetto->moved_sends, origin->process, origin->index);

    return moved == MAP_ABSENT ? time_sub(origin->stamp.l, perfetto->first_ns) : (int64_t)moved;
}

static void push(struct exporter *exporter, const struct step *step)
{
    struct perfetto *perfetto = CONTAINER_OF(exporter, struct perfetto, exporter);
    struct json *json = &perfetto->json;
    uint32_t process = step->event->process;
    bool matched = step->origin.process != ID_NONE;
    int64_t sent_ns = matched ? place_of_send(perfetto, &step->origin) : TIME_MIN;
    int64_t stamped_ns = time_sub(step->stamp.l, perfetto->first_ns);
    int64_t at_ns = later(later(stamped_ns, perfetto->free_from_ns[process]), time_add(sent_ns, SPACING_NS));
    char *name = wording_step(perfetto->catalog, step);

    perfetto->free_from_ns[process] = time_add(at_ns, SPACING_NS);
    if (at_ns != stamped_ns && step->event->flags & EVENT_SEND)
        map_put(&perfetto->moved_sends, process, step->index, at_ns);

    begin_event(json, "X", name, process, at_ns);
    put_microseconds(json, "dur", SLICE_NS);
    json_string(json, "cat", CATEGORY);
    json_open(json, "args", '{');
    json_count(json, "event", step->index);
    json_string(json, "time", instant_text(step->stamp.l).text);
    if (at_ns != stamped_ns)
        json_integer(json, "moved_ns", time_sub(at_ns, stamped_ns));
    json_close(json, '}');
    json_close(json, '}');
    free(name);

    put_counters(perfetto, step, at_ns);
    if (matched) {
        perfetto->arrows++;
        put_arrow_end(perfetto, "s", step->origin.process, sent_ns);
        put_arrow_end(perfetto, "f", process, at_ns);
    }
}

static void close_perfetto(struct exporter *exporter)
{
    struct perfetto *perfetto = CONTAINER_OF(exporter, struct perfetto, exporter);

    fputs("\n]}\n", perfetto->json.out);
    map_free(&perfetto->moved_sends);
    for (size_t i = 0; i < perfetto->catalog->processes.count; i++)
        holdings_free(&perfetto->held[i]);
    free(perfetto->held);
    free(perfetto->free_from_ns);
    free(perfetto);
}

struct exporter *perfetto_open(const struct catalog *catalog, int64_t first_ns, FILE *out)
{
    static const char *const labels[] = {"process_name", "thread_name"};
    struct perfetto *perfetto = NEW(struct perfetto);
    struct json *json = &perfetto->json;

    *perfetto = (struct perfetto){
        .exporter = {push, close_perfetto},
        .catalog = catalog,
        .json = {.out = out},
        .first_ns = first_ns,
        .free_from_ns = NEW_ARRAY(int64_t, catalog->processes.count),
        .held = NEW_ARRAY(struct holdings, catalog->processes.count),
    };
    json_open(json, NULL, '{');
    json_string(json, "displayTimeUnit", "ns");
    json_open(json, "traceEvents", '[');
    for (uint32_t process = 0; process < catalog->processes.count; process++) {
        for (size_t i = 0; i < COUNT_OF(labels); i++) {
            begin_event(json, "M", labels[i], process, 0);
            json_open(json, "args", '{');
            json_string(json, "name", catalog_process_name(catalog, process));
            json_close(json, '}');
            json_close(json, '}');
        }
    }
    return &perfetto->exporter;
}
