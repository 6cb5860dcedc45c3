#include "capture/capture.h"

#include "base/nanos.h"
#include "capture/backlog.h"
#include "capture/evidence.h"
#include "capture/roster/roster.h"

#include <stdio.h>
#include <sys/random.h>
#include <sys/utsname.h>

enum {
    BATCH_RECORDS_MAX = 4096,
    EXIT_CHECK_PERIOD_NS = 250 * MILLISECOND,
};

struct capture {
    struct source source;
    struct capture_options options;
    struct capture_facts facts;
    struct module_context context;
    struct kernel *kernel;
    struct drain *drain;
    struct output *output;
    struct backlog backlog;
    struct roster roster;

    struct evidence evidence;
    struct clock_sample sample;
    bool sample_is_new;

    int64_t arrived_ns;   /* every record before this is in the backlog, or past it */
    int64_t watermark_ns; /* the last batch's */
    int64_t exit_check_ns;
    bool cut_short; /* the last batch was full */
    bool drained, ended;
};

static void take_chunk(struct capture *capture, struct chunk *chunk)
{
    for (size_t i = 0; i < capture->options.module_count; i++) {
        struct module *module = capture->options.modules[i];

        for (const struct record_header *record = NULL; module->peek && (record = chunk_next(chunk, record));)
            if (record->kind >= RECORD_MODULE_FIRST)
                module->peek(module, record);
    }
    ARRAY_FOR_EACH (doubt, chunk->doubts)
        output_doubt(capture->output, doubt);
    capture->arrived_ns = chunk->watermark_ns;
    capture->drained = chunk->last;
    backlog_add(&capture->backlog, chunk);
}

/* Chunks stay in the drain's bounded queue until they are needed. */
static bool take_chunks(struct capture *capture)
{
    bool any = false;

    for (struct chunk *chunk; !capture->drained && (chunk = drain_take(capture->drain));) {
        take_chunk(capture, chunk);
        any = true;
        if (RING_COUNT(capture->backlog.records) >= BATCH_RECORDS_MAX)
            break;
    }
    return any;
}

static int64_t allowed_watermark(const struct capture *capture)
{
    int64_t limit_ns = capture->arrived_ns;

    for (size_t i = 0; i < capture->options.module_count && !capture->drained; i++) {
        struct module *module = capture->options.modules[i];
        int64_t held_ns = module->hold ? module->hold(module, capture->arrived_ns) : TIME_MAX;

        limit_ns = held_ns < limit_ns ? held_ns : limit_ns;
    }
    return limit_ns;
}

/* Returns the watermark that was reached. */
static int64_t translate_records(struct capture *capture, int64_t limit_ns)
{
    const struct record_header *record;

    for (size_t count = 0; (record = backlog_first(&capture->backlog, limit_ns)); count++) {
        capture->cut_short = count == BATCH_RECORDS_MAX;
        if (capture->cut_short || (!capture->drained && roster_must_wait(&capture->roster, record)))
            return record->stamp.t_ns;
        roster_take(&capture->roster, record);
        backlog_drop_first(&capture->backlog);
    }
    capture->cut_short = false;
    return limit_ns;
}

static void note_sample(struct capture *capture)
{
    capture->sample.recorder = capture->roster.recorder;
    capture->sample.t_ns = drain_now(capture->drain);
    catalog_note_clock(capture->roster.catalog, &capture->sample);
    capture->sample_is_new = true;
}

static void do_chores(struct capture *capture)
{
    if (!capture->sample_is_new && evidence_poll(&capture->evidence, &capture->sample))
        note_sample(capture);
    if (capture->sample_is_new)
        output_clock_sample(capture->output, &capture->sample);
    capture->sample_is_new = false;
    if (capture->arrived_ns >= capture->exit_check_ns) {
        roster_confirm_exits(&capture->roster);
        capture->exit_check_ns = capture->arrived_ns + EXIT_CHECK_PERIOD_NS;
    }
}

static int capture_read(struct source *source, struct batch *batch, struct error *error)
{
    struct capture *capture = CONTAINER_OF(source, struct capture, source);

    if (capture->ended)
        return SOURCE_END;
    output_begin(capture->output);
    if (!capture->cut_short && !take_chunks(capture))
        return SOURCE_WAIT;

    int64_t reached_ns = translate_records(capture, allowed_watermark(capture));

    if (reached_ns > capture->watermark_ns)
        capture->watermark_ns = reached_ns;
    backlog_tidy(&capture->backlog);
    do_chores(capture);
    for (size_t i = 0; i < capture->options.module_count; i++) {
        struct module *module = capture->options.modules[i];
        int status = module->flush ? module->flush(module, capture->watermark_ns, capture->roster.recorder,
                                                   capture->output, error)
                                   : 0;

        if (status < 0)
            return status;
    }
    capture->facts.all_exited = !capture->roster.member_count;
    capture->ended = capture->facts.all_exited || (capture->drained && !capture->cut_short);
    roster_flush(&capture->roster, capture->watermark_ns, capture->ended);
    output_finish(capture->output, capture->watermark_ns, batch);
    return SOURCE_BATCH;
}

static void capture_free(struct source *source)
{
    struct capture *capture = CONTAINER_OF(source, struct capture, source);

    drain_free(capture->drain);
    roster_free(&capture->roster);
    for (size_t i = 0; i < capture->options.module_count; i++)
        capture->options.modules[i]->free(capture->options.modules[i]);
    kernel_free(capture->kernel);
    evidence_free(&capture->evidence);
    backlog_free(&capture->backlog);
    output_free(capture->output);
    free(capture);
}

/* Returns the recorder's number. */
static int add_recorder(const struct capture_options *options, struct catalog *catalog, struct error *error)
{
    struct utsname names;
    char boot_id[64] = "";
    struct recorder recorder = {
        .host = options->host ? options->host : names.nodename,
        .boot_id = boot_id,
        .kernel = names.release,
        .version = HLCTRACE_VERSION,
        .clock_offset_ns = options->clock_offset_ns,
    };

    if (uname(&names) || getrandom(&recorder.uid, sizeof(recorder.uid), 0) != sizeof(recorder.uid))
        return error_errno(error, "cannot make an identity for this recorder");

    FILE *file = fopen("/proc/sys/kernel/random/boot_id", "re");

    if (!file)
        return error_errno(error, "cannot read /proc/sys/kernel/random/boot_id");
    if (fgets(boot_id, sizeof(boot_id), file))
        boot_id[strcspn(boot_id, "\n")] = '\0';
    fclose(file);
    return catalog_add_recorder(catalog, &recorder, error);
}

static int open_modules(struct capture *capture, struct error *error)
{
    const struct capture_options *options = &capture->options;
    const struct recorder *recorder = &capture->roster.catalog->recorders.items[capture->roster.recorder];
    int status = 0;

    capture->context = (struct module_context){
        .kernel = capture->kernel,
        .recorder_uid = recorder->uid,
        .boot_id = recorder->boot_id,
        .clock_offset_ns = options->clock_offset_ns,
        .epoch_ns = capture->kernel->settings->epoch_ns,
        .per_thread = options->per_thread,
        .follow_forks = options->follow_forks,
    };
    for (size_t i = 0; i < options->module_count && !status; i++)
        status = options->modules[i]->open(options->modules[i], &capture->context, error);
    return status;
}

static bool has_command(const struct capture_options *options)
{
    for (size_t i = 0; i < options->target_count; i++)
        if (options->targets[i].launched)
            return true;
    return false;
}

static int attach(struct capture *capture, struct catalog *catalog, struct error *error)
{
    const struct capture_options *options = &capture->options;
    struct kernel_options kernel = {
        .ring_bytes = options->ring_bytes,
        .per_thread = options->per_thread,
        .follow_forks = options->follow_forks,
        .counts_offspring = has_command(options),
        .verbose = options->verbose,
    };
    struct drain_options drain = {options->clock_offset_ns, options->duration_ns};
    struct roster *roster = &capture->roster;
    int status = add_recorder(options, catalog, error);

    roster->recorder = status;
    if (status < 0 || (status = kernel_open(&kernel, &capture->kernel, error)) ||
        (status = drain_open(capture->kernel, &drain, &capture->drain, error)))
        return status;
    capture->source.fd = drain_fd(capture->drain);
    roster->output = capture->output = output_new(capture->kernel->settings->epoch_ns);
    roster->options = options;
    roster->placements.request = &options->request;
    roster->kernel = roster->placements.sets.kernel = capture->kernel;
    roster->catalog = roster->placements.sets.catalog = catalog;
    roster->drain = roster->placements.drain = capture->drain;
    roster->facts = &capture->facts;
    /* A mistyped spec is refused before the modules take their time to load. */
    if ((status = roster_plan(roster, error)) || (status = open_modules(capture, error)))
        return status;
    evidence_take(&capture->evidence, &capture->sample);
    note_sample(capture);
    return roster_enlist(roster, error);
}

int capture_open(const struct capture_options *options, struct catalog *catalog, struct capture **capture,
                 struct error *error)
{
    struct capture *opened = NEW(struct capture);

    opened->source = (struct source){capture_read, capture_free, "the probes", -1};
    opened->options = *options;
    opened->watermark_ns = opened->exit_check_ns = TIME_MIN;

    int status = attach(opened, catalog, error);

    if (status)
        capture_free(&opened->source);
    *capture = status ? NULL : opened;
    return status;
}

int capture_start(struct capture *capture, struct error *error)
{
    int status = drain_start(capture->drain, error);

    if (!status)
        roster_begin(&capture->roster);
    return status;
}

void capture_stop(const struct capture *capture)
{
    drain_stop(capture->drain);
}

struct source *capture_source(struct capture *capture)
{
    return &capture->source;
}

const struct capture_facts *capture_facts(const struct capture *capture)
{
    return &capture->facts;
}
