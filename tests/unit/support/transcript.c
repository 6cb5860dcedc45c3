#include "transcript.h"

#include "base/hash.h"
#include "base/nanos.h"
#include "trace/output.h"
#include "unit.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

static const char *or_dash(const char *text)
{
    return text ? text : "-";
}

static void print_extent(FILE *out, const char *verb, const struct message *message)
{
    const struct endpoint *end = message->endpoint;

    if (end->transport == TRANSPORT_NAMED) {
        fprintf(out, " %s %s", verb, end->name);
        assert_true(end->id == hash_bytes(end->name, strlen(end->name)));
        if (message->position)
            fprintf(out, "%" PRIu64, message->position - 1);
        if (message->length)
            fprintf(out, " x%u", message->length);
        return;
    }
    fprintf(out,
            " %s %" PRIu64 "+%u by %d/%" PRIx64 "/%s/%" PRIx64 "/%" PRIx64 "/%" PRIx64 "/%u/%u/%" PRIx64
            ":%d/%" PRIx64 ":%d",
            verb, message->position, message->length, end->transport, end->id, or_dash(end->name), end->scope,
            end->send_link, end->receive_link, end->first_send_seq, end->first_receive_seq,
            hash_bytes(end->local.ip, sizeof(end->local.ip)), end->local.port,
            hash_bytes(end->remote.ip, sizeof(end->remote.ip)), end->remote.port);
    if (end->flags || end->send_origin || end->receive_origin)
        fprintf(out, " origins %u/%u flags %u", end->send_origin, end->receive_origin, end->flags);
}

/* Not by its unique name, which changes when a namesake comes. */
static void print_process(FILE *out, const struct catalog *catalog, uint32_t id)
{
    const struct process *process = id == ID_NONE ? NULL : &catalog->processes.items[id];

    fprintf(out, " %s", process ? process->given_name : "-");
    if (process && process->recorder && process->recorder != ID_NONE)
        fprintf(out, "@%s", catalog->recorders.items[process->recorder].host);
}

static void print_event(FILE *out, const struct event *event, const struct catalog *catalog)
{
    fprintf(out, "%" PRId64, event->order_ns);
    print_process(out, catalog, event->process);
    if (event->flags & EVENT_HAS_T)
        fprintf(out, " t=%" PRId64, event->t_ns);
    if (event->flags & EVENT_HAS_HLC)
        fprintf(out, " hlc=%" PRId64 ".%" PRIu64, event->hlc.l, event->hlc.c);
    fputs(event->flags & EVENT_START ? " start" : "", out);
    for (size_t i = 0; i < event->assignment_count; i++) {
        const struct assignment *assignment = &event->assignments[i];

        assert_true(catalog_has_variable(catalog, event->process, assignment->variable));
        assert_false(assignment_kinds(assignment) & ~VARIABLE_PLAIN &
                     ~catalog_variable_kinds(catalog, assignment->variable));
        fprintf(out, " %s", catalog_variable_name(catalog, assignment->variable));
        if (assignment->key)
            fprintf(out, "[%s]", assignment->key);
        if (assignment->text)
            fprintf(out, "='%s'", assignment->text);
        else
            fprintf(out, "=%" PRId64, assignment->value);
    }
    if (event->site != ID_NONE)
        fprintf(out, " (%s%s)", catalog->sites.items[event->site].where,
                catalog->sites.items[event->site].assumed ? "?" : "");
    if (event->flags & EVENT_RECEIVE)
        print_extent(out, "recv", &event->receive);
    if (event->flags & EVENT_SEND)
        print_extent(out, "send", &event->send);
    if (event->flags & EVENT_LOST)
        fprintf(out, " lost %" PRIu64, event->lost);
    fprintf(out, "%s%s%s\n", event->flags & EVENT_WEAKENED ? " weakened" : "",
            event->flags & EVENT_EXIT ? " exit" : "", event->flags & EVENT_END ? " end" : "");
}

static void print_catalog(FILE *out, const struct catalog *catalog)
{
    ARRAY_FOR_EACH (recorder, catalog->recorders)
        fprintf(out, "recorder %" PRIx64 " %s %s %s %s %" PRId64 " error %" PRId64 "\n", recorder->uid,
                recorder->host, or_dash(recorder->boot_id), or_dash(recorder->kernel),
                or_dash(recorder->version), recorder->clock_offset_ns,
                recorder->has_clock_sample ? recorder->worst_clock.error_ns : -1);
    ARRAY_FOR_EACH (process, catalog->processes) {
        fprintf(out, "process %s %d/%u pid %u %s clocks %d:", process->name, (int)process->recorder,
                process->serial, process->pid, or_dash(process->command), process->clocks);
        ARRAY_FOR_EACH (variable, process->variables)
            fprintf(out, " %s", catalog_variable_name(catalog, *variable));
        fputc('\n', out);
    }
    ARRAY_FOR_EACH (site, catalog->sites)
        fprintf(out, "site %s %s %d\n", site->where, or_dash(site->spec), site->assumed);
}

static void print_coverage(FILE *out, const struct catalog *catalog)
{
    ARRAY_FOR_EACH (process, catalog->processes)
        fprintf(out, "outset %s absent %d starts %u launched %d identity %" PRIx64 "\n", process->name,
                process->outset.absent, process->outset.starts, process->launched, process->identity);
    for (uint32_t variable = 0; variable < catalog->variables.texts.count; variable++)
        fprintf(out, "variable %s kinds %d\n", catalog_variable_name(catalog, variable),
                catalog_variable_kinds(catalog, variable));
    ARRAY_FOR_EACH (probe, catalog->probes)
        fprintf(out, "probe %s %u %u\n", probe->spec, probe->site, probe->variable);
    ARRAY_FOR_EACH (notice, catalog->notices)
        fprintf(out, "notice %d %s\n", notice->kind, notice->text);
}

static void print_doubt(FILE *out, const struct doubt *doubt, const struct catalog *catalog)
{
    fputs(doubt_cause_name(doubt->cause), out);
    print_process(out, catalog, doubt->process);
    fprintf(out, " from %s", instant_text(doubt->from_ns).text);
    fprintf(out, " to %s: %s\n", instant_text(doubt->to_ns).text, doubt->text);
}

struct transcript transcript_of_source(struct source *source, const struct catalog *catalog)
{
    struct transcript transcript = {0};
    size_t sizes[6];
    FILE *events = open_memstream(&transcript.events, &sizes[0]);
    FILE *doubts = open_memstream(&transcript.doubts, &sizes[1]);
    FILE *samples = open_memstream(&transcript.clock_samples, &sizes[2]);
    FILE *packets = open_memstream(&transcript.packets, &sizes[3]);
    FILE *names = open_memstream(&transcript.catalog, &sizes[4]);
    FILE *coverage = open_memstream(&transcript.coverage, &sizes[5]);
    int64_t floor_ns = TIME_MIN;
    struct error error;
    struct batch batch;
    int status;

    while ((status = source_read(source, &batch, &error)) == SOURCE_BATCH) {
        for (size_t i = 0; i < batch.doubt_count; i++) {
            require(batch.doubts[i].from_ns >= floor_ns || transcript.doubt_list.count, "a doubt came late");
            print_doubt(doubts, &batch.doubts[i], catalog);
            ARRAY_PUSH(transcript.doubt_list, batch.doubts[i]);
        }
        for (size_t i = 0; i < batch.event_count; i++) {
            require(batch.events[i].order_ns >= floor_ns, "an event came late");
            floor_ns = batch.events[i].order_ns;
            print_event(events, &batch.events[i], catalog);
        }
        for (size_t i = 0; i < batch.clock_sample_count; i++)
            fprintf(samples, "%u %d %" PRId64 " %" PRId64 "\n", batch.clock_samples[i].recorder,
                    batch.clock_samples[i].evidence, batch.clock_samples[i].t_ns,
                    batch.clock_samples[i].error_ns);
        for (size_t i = 0; i < batch.packet_count; i++) {
            fprintf(packets, "%" PRId64 " %u", batch.packets[i].t_ns, batch.packets[i].recorder);
            print_extent(packets, batch.packets[i].outgoing ? "out" : "in", &batch.packets[i].message);
            fputc('\n', packets);
        }
        require(batch.watermark_ns >= floor_ns, "the watermark fell");
        floor_ns = batch.watermark_ns;
        transcript.event_count += batch.event_count;
    }
    require(status == SOURCE_END, "the source failed: %s", status < 0 ? error.text : "it waits");
    print_catalog(names, catalog);
    print_coverage(coverage, catalog);
    fclose(coverage);
    fclose(events);
    fclose(doubts);
    fclose(samples);
    fclose(packets);
    fclose(names);
    return transcript;
}

int transcript_of_files(const char *const *paths, size_t count, struct transcript *transcript,
                        struct error *error)
{
    struct catalog catalog = {0};
    struct input *input;
    int status = input_open(paths, count, INPUT_WHOLE, &catalog, &input, error);

    *transcript = (struct transcript){0};
    if (!status) {
        uint64_t generation = catalog.generation;

        assert_int_equal(input_source_count(input), 1);
        *transcript = transcript_of_source(input_source(input, 0), &catalog);
        assert_int_equal(catalog.generation, generation);
        assert_true(input_progress(input) == 1);
    }
    input_free(input);
    catalog_free(&catalog);
    return status;
}

int transcript_of_bytes(const void *bytes, size_t size, struct transcript *transcript, struct error *error)
{
    int fd = memfd_create("trace", MFD_CLOEXEC);
    char path[32];

    assert_true(fd >= 0 && output_write_fully(fd, bytes, size));
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);

    int status = transcript_of_files((const char *[]){path}, 1, transcript, error);

    close(fd);
    return status;
}

void assert_transcripts_equal(const struct transcript *a, const struct transcript *b)
{
    assert_string_equal(a->catalog, b->catalog);
    assert_string_equal(a->doubts, b->doubts);
    assert_string_equal(a->clock_samples, b->clock_samples);
    assert_string_equal(a->packets, b->packets);
    assert_string_equal(a->events, b->events);
}

void transcript_free(struct transcript *transcript)
{
    free(transcript->events);
    free(transcript->doubts);
    free(transcript->clock_samples);
    free(transcript->packets);
    free(transcript->catalog);
    free(transcript->coverage);
    ARRAY_FREE(transcript->doubt_list);
}
