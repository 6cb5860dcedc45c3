#include "cli/dump.h"

#include "base/nanos.h"
#include "cli/checking.h"
#include "cli/commands.h"
#include "cli/say.h"
#include "order/address.h"
#include "trace/lines/printer.h"

#include <unistd.h>

enum {
    WARNINGS_MAX = 20,
    PEERS_CACHED = 256,
};

struct dump {
    struct line_printer *printer;
    struct damage_watch damage;
    struct cached_peer {
        uint64_t endpoint_id;
        char name[128];
    } peers[PEERS_CACHED];
};

void damage_watch_note(struct damage_watch *watch, const struct doubt *doubt)
{
    if ((doubt->cause != DOUBT_DAMAGED && doubt->cause != DOUBT_BROKEN_OFF) ||
        !strcmp(doubt->text, watch->last.text))
        return;
    watch->last = *doubt;
    if (++watch->count <= WARNINGS_MAX)
        say("warning: %s (from %s)", doubt->text, instant_text(doubt->from_ns).text);
    else if (watch->count == WARNINGS_MAX + 1)
        say("warning: there is more damage than is listed here");
}

static const char *peer_of(struct dump *dump, const struct event *event)
{
    const struct endpoint *endpoint = event->flags & EVENT_SEND      ? event->send.endpoint
                                      : event->flags & EVENT_RECEIVE ? event->receive.endpoint
                                                                     : NULL;

    if (!endpoint || endpoint->transport == TRANSPORT_NAMED)
        return NULL;

    struct cached_peer *peer = &dump->peers[endpoint->id % PEERS_CACHED];

    if (peer->endpoint_id != endpoint->id || !peer->name[0])
        address_name_peer(endpoint, peer->name, sizeof(peer->name));
    peer->endpoint_id = endpoint->id;
    return peer->name;
}

static int dump_batch(struct dump *dump, const struct step_batch *batch, struct error *error)
{
    for (size_t i = 0; i < batch->step_count; i++) {
        const struct step *step = &batch->steps[i];
        struct line_context context = {step->index, step->hlc, step->origin.process, step->origin.index,
                                       peer_of(dump, step->event)};

        if (line_printer_event(dump->printer, step->event, &context, error))
            return -EIO;
    }
    for (size_t i = 0; i < batch->doubt_count; i++) {
        damage_watch_note(&dump->damage, &batch->doubts[i]);
        line_printer_doubt(dump->printer, &batch->doubts[i]);
    }
    return 0;
}

int dump_lines(const struct catalog *catalog, struct order *order, const char *path, bool force,
               struct error *error)
{
    int fd = output_open(path, force, error);

    if (fd < 0)
        return fd;

    struct dump *dump = NEW(struct dump);
    struct step_batch batch;
    struct error later;
    int status;

    dump->printer = line_printer_new(catalog, fd, path);
    while ((status = order_read(order, &batch, error)) > 0)
        if (status == SOURCE_BATCH && (status = dump_batch(dump, &batch, error)))
            break;
    /* Whoever reads the lines through a pipe does not see our exit status. */
    if (status) {
        struct doubt cut =
            doubt_make(DOUBT_BROKEN_OFF, ID_NONE, TIME_MIN, TIME_MAX, "dump failed: %s", error->text);

        line_printer_doubt(dump->printer, &cut);
    }
    if (line_printer_finish(dump->printer, status ? &later : error))
        status = -EIO;
    if (close(fd) && !status)
        status = output_failure(path, error);
    if (!status && dump->damage.count)
        status = EXIT_INCONCLUSIVE;
    line_printer_free(dump->printer);
    free(dump);
    return status;
}

static int run(const struct args *args, struct error *error)
{
    struct catalog catalog = {0};
    struct input *input = NULL;
    int status = check_open_traces(args, &catalog, &input, error);

    if (!status) {
        struct order *order = check_order_for(&catalog, input, TRACE_CLOCK_DEFAULT, TIME_MAX);

        status = dump_lines(&catalog, order, "-", false, error);
        if (status >= 0)
            check_warn_of_cycles(order);
        order_free(order);
    }
    input_free(input);
    catalog_free(&catalog);
    return status;
}

const struct command dump_command = {
    .name = "dump",
    .summary = "Print traces as JSON Lines, one event a line, with their messages matched",
    .usage = "dump TRACE...",
    .examples = "# Look at a recording\n"
                "hlctrace dump run.hlct | less\n"
                "# Every change of one variable, across two hosts\n"
                "hlctrace dump a.hlct b.hlct | jq -c 'select(.set.leader != null)'\n",
    .run = run,
};
