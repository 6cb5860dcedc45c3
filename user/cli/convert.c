#include "cli/commands.h"
#include "cli/dump.h"
#include "cli/say.h"
#include "cli/traces.h"
#include "order/merge.h"
#include "trace/input.h"
#include "trace/writer.h"

#include <inttypes.h>
#include <sys/stat.h>

/* Passes a source on, and keeps its clock samples, which a merge drops. */
struct tap {
    struct source source;
    struct source *inner;
    struct conversion *conversion;
};

struct conversion {
    struct catalog catalog;
    struct input *input;
    struct writer *writer;
    struct tap *taps;
    ARRAY(struct clock_sample) clock_samples;
    ARRAY(struct event) events;
    struct map receives; /* with several sources: a named message's id → how many receive it */
    struct damage_watch damage;
    uint64_t event_count;
};

static int read_tap(struct source *source, struct batch *batch, struct error *error)
{
    struct tap *tap = CONTAINER_OF(source, struct tap, source);
    int status = source_read(tap->inner, batch, error);

    for (size_t i = 0; status == SOURCE_BATCH && i < batch->clock_sample_count; i++)
        ARRAY_PUSH(tap->conversion->clock_samples, batch->clock_samples[i]);
    return status;
}

static bool is_named(const struct event *event, enum event_flag flag, const struct message *message)
{
    return event->flags & flag && message->endpoint->transport == TRANSPORT_NAMED;
}

static uint32_t receives_of(const struct conversion *conversion, const struct message *message)
{
    uint64_t count = map_get(&conversion->receives, message->endpoint->id, message->position);

    return count == MAP_ABSENT ? 0 : (uint32_t)count;
}

/* Several sources become one, so each process must be in only one of them, and a named send must count the
 * receives in all of them. */
static int survey_source(struct conversion *conversion, struct source *source, const struct source **owners,
                         struct error *error)
{
    struct batch batch;
    int status;

    while ((status = source_read(source, &batch, error)) == SOURCE_BATCH) {
        for (size_t i = 0; i < batch.event_count; i++) {
            const struct event *event = &batch.events[i];

            if (owners[event->process] && owners[event->process] != source &&
                !conversion->catalog.processes.items[event->process].continued)
                return error_set(error, EINVAL,
                                 "process %s has events in both %s and %s; give each trace once",
                                 catalog_process_name(&conversion->catalog, event->process),
                                 owners[event->process]->name, source->name);
            owners[event->process] = source;
            if (is_named(event, EVENT_RECEIVE, &event->receive))
                map_put(&conversion->receives, event->receive.endpoint->id, event->receive.position,
                        (uint64_t)receives_of(conversion, &event->receive) + 1);
        }
    }
    return status;
}

static int survey(struct conversion *conversion, struct error *error)
{
    const struct source **owners = NEW_ARRAY(const struct source *, conversion->catalog.processes.count);
    int status = 0;

    for (size_t i = 0; i < input_source_count(conversion->input) && !status; i++)
        status = survey_source(conversion, input_source(conversion->input, i), owners, error);
    free(owners);
    return status ? status : input_rewind(conversion->input, error);
}

static int write_merged(struct conversion *conversion, const struct merged *merged, struct error *error)
{
    conversion->events.count = 0;
    ARRAY_FOR_EACH (run, merged->runs)
        for (size_t i = 0; i < run->count; i++)
            ARRAY_PUSH(conversion->events, run->events[i]);
    ARRAY_FOR_EACH (event, conversion->events)
        if (conversion->receives.count && is_named(event, EVENT_SEND, &event->send))
            event->send.length = receives_of(conversion, &event->send);
    ARRAY_FOR_EACH (doubt, merged->doubts)
        damage_watch_note(&conversion->damage, doubt);

    struct batch batch = {
        .events = conversion->events.items,
        .event_count = conversion->events.count,
        .doubts = merged->doubts.items,
        .doubt_count = merged->doubts.count,
        .clock_samples = conversion->clock_samples.items,
        .clock_sample_count = conversion->clock_samples.count,
        .packets = merged->packets.items,
        .packet_count = merged->packets.count,
        .watermark_ns = merged->watermark_ns,
    };

    conversion->event_count += batch.event_count;
    conversion->clock_samples.count = 0;
    return writer_write(conversion->writer, &batch, error);
}

static int copy(struct conversion *conversion, struct error *error)
{
    struct merge *merge = merge_new(&conversion->catalog, 0);
    struct merged *merged;
    int status;

    conversion->taps = NEW_ARRAY(struct tap, input_source_count(conversion->input));
    for (size_t i = 0; i < input_source_count(conversion->input); i++) {
        struct source *inner = input_source(conversion->input, i);

        conversion->taps[i] =
            (struct tap){{.read = read_tap, .name = inner->name, .fd = -1}, inner, conversion};
        merge_add_source(merge, &conversion->taps[i].source);
    }
    while ((status = merge_read(merge, &merged, error)) > 0)
        if (status == SOURCE_BATCH && (status = write_merged(conversion, merged, error)))
            break;
    merge_free(merge);
    return status ? status : writer_finish(conversion->writer, error);
}

static int check_output(const struct args *args, const char *path, struct error *error)
{
    struct stat output;
    struct stat input;

    if (!path || output_names_lines(path))
        return error_set(error, EINVAL, "convert needs -o FILE.hlct; for JSON Lines, use 'hlctrace dump'");
    if (!strcmp(path, "-") || stat(path, &output))
        return 0;
    ARRAY_FOR_EACH (operand, args->operands)
        if (!stat(*operand, &input) && input.st_dev == output.st_dev && input.st_ino == output.st_ino)
            return error_set(error, EINVAL, "%s is also an input; write to another file", path);
    return 0;
}

static int run(const struct args *args, struct error *error)
{
    struct writer_options options = {.path = args_value(args, "output"), .force = args_flag(args, "force")};
    struct conversion conversion = {0};
    int status = check_output(args, options.path, error);

    if (!status)
        status = traces_open(args, &conversion.catalog, &conversion.input, error);
    if (!status && input_source_count(conversion.input) > 1)
        status = survey(&conversion, error);
    if (!status)
        status = writer_open(&options, &conversion.catalog, &conversion.writer, error);
    if (!status)
        status = copy(&conversion, error);
    if (!status) {
        say("wrote %" PRIu64 " events of %zu processes to %s", conversion.event_count,
            conversion.catalog.processes.count, output_name(options.path));
        status = conversion.damage.count ? EXIT_INCONCLUSIVE : EXIT_CLEAN;
    }
    writer_free(conversion.writer);
    input_free(conversion.input);
    free(conversion.taps);
    ARRAY_FREE(conversion.clock_samples);
    ARRAY_FREE(conversion.events);
    map_free(&conversion.receives);
    catalog_free(&conversion.catalog);
    return status;
}

static const struct option_spec options[] = {
    {"output", 'o', "FILE", "the recording to write, or - for standard output"},
    {"force", 0, NULL, "replace the file if it exists"},
    {0},
};

const struct command convert_command = {
    .name = "convert",
    .summary = "Turn trace lines or several recordings into one compact recording",
    .usage = "convert TRACE... -o FILE.hlct",
    .examples = "# Make a program's own log quick to check\n"
                "hlctrace convert events.jsonl.gz -o events.hlct\n"
                "# One file for three hosts\n"
                "hlctrace convert a.hlct b.hlct c.hlct -o all.hlct\n",
    .tables = {options},
    .run = run,
};
