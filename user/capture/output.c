#include "capture/output.h"

#include "base/nanos.h"

struct output {
    int64_t epoch_ns;
    int64_t floor_ns;
    ARRAY(struct stamp) last_hlc; /* by process */

    ARRAY(struct event) events;
    ARRAY(struct assignment) assignments;
    ARRAY(char *) texts;
    size_t event_text_size; /* of the latest */
    ARRAY(struct doubt) doubts;
    ARRAY(struct packet) packets;
    ARRAY(struct clock_sample) clock_samples;
    ARRAY(struct endpoint *) endpoints;
    struct map endpoint_by_id;
};

struct output *output_new(int64_t epoch_ns)
{
    struct output *output = NEW(struct output);

    output->epoch_ns = epoch_ns;
    output->floor_ns = TIME_MIN;
    return output;
}

void output_begin(struct output *output)
{
    ARRAY_FOR_EACH (endpoint, output->endpoints) {
        map_remove(&output->endpoint_by_id, (*endpoint)->id, 0);
        free(*endpoint);
    }
    while (output->texts.count)
        free(output->texts.items[--output->texts.count]);
    output->events.count = output->assignments.count = output->doubts.count = 0;
    output->packets.count = output->clock_samples.count = output->endpoints.count = 0;
}

static struct stamp next_hlc(struct output *output, uint32_t process, int64_t t_ns, uint64_t packed)
{
    struct stamp hlc = {hlc_l(output->epoch_ns, packed), hlc_c(packed)};

    while (output->last_hlc.count <= process)
        ARRAY_PUSH(output->last_hlc, (struct stamp){.l = TIME_MIN});

    struct stamp *last = &output->last_hlc.items[process];

    if (hlc.l < t_ns || !packed)
        hlc = (struct stamp){.l = t_ns};
    if (!stamp_before(*last, hlc))
        hlc = (struct stamp){last->l, last->c + 1};
    *last = hlc;
    return hlc;
}

struct event *output_event(struct output *output, uint32_t process, const struct record_stamp *stamp)
{
    struct event *event = ARRAY_ADD(output->events);

    if (stamp->t_ns > output->floor_ns)
        output->floor_ns = stamp->t_ns;
    output->event_text_size = 0;
    *event = (struct event){
        .order_ns = output->floor_ns,
        .process = process,
        .flags = EVENT_HAS_T | EVENT_HAS_HLC,
        .t_ns = output->floor_ns,
        .hlc = next_hlc(output, process, output->floor_ns, stamp->hlc),
        .site = ID_NONE,
    };
    return event;
}

static const char *keep_text(struct output *output, const char *text)
{
    if (!text)
        return NULL;
    ARRAY_PUSH(output->texts, xstrdup(text));
    return ARRAY_LAST(output->texts);
}

void output_assign(struct output *output, const struct assignment *assignment)
{
    const struct event *latest = &ARRAY_LAST(output->events);
    struct assignment copy = *assignment;
    size_t size = assignment_text_size(assignment);

    if (latest->assignment_count == EVENT_ASSIGNMENTS_MAX ||
        output->event_text_size + size > EVENT_TEXT_MAX) {
        uint32_t site = latest->site;

        output_event(output, latest->process, &(struct record_stamp){.t_ns = latest->t_ns})->site = site;
    }
    copy.key = keep_text(output, copy.key);
    copy.text = keep_text(output, copy.text);
    ARRAY_PUSH(output->assignments, copy);
    ARRAY_LAST(output->events).assignment_count++;
    output->event_text_size += size;
}

const struct endpoint *output_endpoint(struct output *output, const struct endpoint *endpoint)
{
    uint64_t known = map_get(&output->endpoint_by_id, endpoint->id, 0);

    if (known != MAP_ABSENT)
        return output->endpoints.items[known];

    size_t name_size = endpoint->name ? strlen(endpoint->name) + 1 : 0;
    struct endpoint *copy = xcalloc(1, sizeof(*copy) + name_size);

    *copy = *endpoint;
    if (endpoint->name)
        copy->name = memcpy(copy + 1, endpoint->name, name_size);
    map_put(&output->endpoint_by_id, endpoint->id, 0, output->endpoints.count);
    ARRAY_PUSH(output->endpoints, copy);
    return copy;
}

void output_doubt(struct output *output, const struct doubt *doubt)
{
    ARRAY_PUSH(output->doubts, *doubt);
}

void output_packet(struct output *output, const struct packet *packet)
{
    ARRAY_PUSH(output->packets, *packet);
}

void output_clock_sample(struct output *output, const struct clock_sample *sample)
{
    ARRAY_PUSH(output->clock_samples, *sample);
}

void output_finish(struct output *output, int64_t watermark_ns, struct batch *batch)
{
    size_t used = 0;

    /* The assignments may have moved while they grew, so events learn where theirs are only now. */
    ARRAY_FOR_EACH (event, output->events) {
        if (event->assignment_count)
            event->assignments = output->assignments.items + used;
        used += event->assignment_count;
    }
    if (watermark_ns > output->floor_ns)
        output->floor_ns = watermark_ns;
    *batch = (struct batch){
        .events = output->events.items,
        .event_count = output->events.count,
        .doubts = output->doubts.items,
        .doubt_count = output->doubts.count,
        .clock_samples = output->clock_samples.items,
        .clock_sample_count = output->clock_samples.count,
        .packets = output->packets.items,
        .packet_count = output->packets.count,
        .watermark_ns = output->floor_ns,
    };
}

void output_free(struct output *output)
{
    if (!output)
        return;
    output_begin(output);
    ARRAY_FREE(output->last_hlc);
    ARRAY_FREE(output->events);
    ARRAY_FREE(output->assignments);
    ARRAY_FREE(output->texts);
    ARRAY_FREE(output->doubts);
    ARRAY_FREE(output->packets);
    ARRAY_FREE(output->clock_samples);
    ARRAY_FREE(output->endpoints);
    map_free(&output->endpoint_by_id);
    free(output);
}
