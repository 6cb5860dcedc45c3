#include "fleet/membership.h"

#include "base/nanos.h"

#include <poll.h>
#include <sys/param.h>

#define LAGGING_NS (3 * SECOND)

struct member {
    struct source source;
    struct source *stream;
    struct membership *membership;
    char *name;
    bool is_pipe;

    bool catalog_grew, holding;
    struct batch held;

    int64_t watermark_ns;
    int64_t heard_ns; /* on the monotonic clock */
    bool dry;         /* its last read gave nothing */
    bool said_silent, cut, ended, restarted;
    struct doubt doubt;
};

struct membership {
    struct membership_options options;
    ARRAY(struct member *) members;
    size_t introduced;
    RING(struct doubt) doubts;
    uint64_t batch_count;
};

struct membership *membership_new(const struct membership_options *options)
{
    struct membership *membership = NEW(struct membership);

    membership->options = *options;
    return membership;
}

static int64_t silent_for_ns(const struct member *member)
{
    return member->dry && !member->ended ? time_now(CLOCK_MONOTONIC) - member->heard_ns : 0;
}

static bool is_silent(const struct member *member)
{
    int64_t silence_ns = member->membership->options.silence_ns;

    return silence_ns && silent_for_ns(member) > silence_ns;
}

/* While none has ended, the silence of all is as likely an outage as the end of the run. */
static bool run_is_over(const struct membership *membership)
{
    bool any_ended = false;

    ARRAY_FOR_EACH (member, membership->members) {
        if (!(*member)->ended && !is_silent(*member))
            return false;
        any_ended |= (*member)->ended && !(*member)->restarted;
    }
    return any_ended;
}

static int give_doubt(struct member *member, struct doubt doubt, struct batch *batch)
{
    member->doubt = doubt;
    *batch = (struct batch){.doubts = &member->doubt, .doubt_count = 1, .watermark_ns = member->watermark_ns};
    return SOURCE_BATCH;
}

static int note_nothing(struct member *member, struct batch *batch)
{
    const struct membership_options *options = &member->membership->options;

    member->dry = true;
    if (!is_silent(member))
        return SOURCE_WAIT;
    if (!member->said_silent)
        options->notify("warning: %s has been silent for %s", member->name,
                        duration_text(options->silence_ns).text);
    member->said_silent = true;
    if (!run_is_over(member->membership))
        return SOURCE_WAIT;
    member->ended = true;
    return give_doubt(member,
                      doubt_make(DOUBT_BROKEN_OFF, ID_NONE, member->watermark_ns, TIME_MAX,
                                 "%s was still silent when the others ended", member->name),
                      batch);
}

static bool breaks_off(const struct batch *batch)
{
    return batch->watermark_ns == TIME_MAX && batch->doubt_count == 1 &&
           batch->doubts[0].cause == DOUBT_BROKEN_OFF;
}

static int note_batch(struct member *member, struct batch *batch)
{
    struct membership *membership = member->membership;

    if (member->is_pipe && breaks_off(batch) && membership->options.stopping()) {
        member->cut = true;
        member->source.fd = -1;
        return SOURCE_WAIT;
    }
    if (breaks_off(batch) && member->is_pipe) {
        member->doubt = doubt_make(DOUBT_BROKEN_OFF, ID_NONE, batch->doubts[0].from_ns, TIME_MAX,
                                   "%s broke off before its recording ended", member->name);
        batch->doubts = &member->doubt;
        membership->options.notify("warning: %s", member->doubt.text);
    } else if (member->said_silent && batch->watermark_ns != TIME_MAX) {
        membership->options.notify("%s is back", member->name);
    }
    member->said_silent = member->dry = false;
    member->heard_ns = time_now(CLOCK_MONOTONIC);
    member->watermark_ns = MAX(member->watermark_ns, batch->watermark_ns);
    membership->batch_count++;
    return SOURCE_BATCH;
}

static int read_member(struct source *source, struct batch *batch, struct error *error)
{
    struct member *member = CONTAINER_OF(source, struct member, source);
    struct membership *membership = member->membership;
    int status = SOURCE_BATCH;

    if (RING_COUNT(membership->doubts))
        return give_doubt(member, RING_AT(membership->doubts, membership->doubts.head++), batch);
    if (member->ended || member->cut)
        return member->ended ? SOURCE_END : SOURCE_WAIT;
    if (member->holding)
        *batch = member->held;
    else
        status = source_read(member->stream, batch, error);
    member->holding = false;
    member->ended = status == SOURCE_END;
    source->fd = member->stream->fd;
    return status == SOURCE_BATCH  ? note_batch(member, batch)
           : status == SOURCE_WAIT ? note_nothing(member, batch)
                                   : status;
}

void membership_add(struct membership *membership, struct source *stream)
{
    struct member *member = NEW(struct member);

    *member = (struct member){
        .source = {.read = read_member, .fd = stream->fd},
        .stream = stream,
        .membership = membership,
        .name = xstrdup(stream->name),
        .is_pipe = stream->fd >= 0,
        .watermark_ns = TIME_MIN,
        .heard_ns = time_now(CLOCK_MONOTONIC),
    };
    member->source.name = member->name;
    ARRAY_PUSH(membership->members, member);
}

size_t membership_count(const struct membership *membership)
{
    return membership->members.count;
}

struct source *membership_source(const struct membership *membership, size_t number)
{
    return &membership->members.items[number]->source;
}

static void name_after_host(struct member *member, const char *host)
{
    free(member->name);
    member->source.name = member->name =
        member->is_pipe ? xasprintf("host %s (%s)", host, member->stream->name) : xasprintf("host %s", host);
}

static int introduce(struct member *member, struct error *error)
{
    const struct catalog *catalog = member->membership->options.catalog;
    const struct batch *batch = &member->held;
    size_t recorders = catalog->recorders.count;
    uint64_t generation = catalog->generation;
    int status;

    do
        status = source_read(member->stream, &member->held, error);
    while (status == SOURCE_BATCH && !batch->event_count && !batch->doubt_count && !batch->packet_count);
    if (status < 0)
        return status;
    if (catalog->recorders.count == recorders + 1)
        name_after_host(member, ARRAY_LAST(catalog->recorders).host);
    member->catalog_grew |= catalog->generation != generation;
    member->holding = status == SOURCE_BATCH;
    member->ended = status == SOURCE_END;
    if (member->holding && member->is_pipe && !member->catalog_grew && breaks_off(batch))
        return error_set(error, ENODATA,
                         "%s ended before a recording began; the command that writes to it must have failed",
                         member->name);
    return status != SOURCE_WAIT || member->catalog_grew;
}

int membership_introduce(struct membership *membership, struct error *error)
{
    int status = 1;

    while (membership->introduced < membership->members.count &&
           (status = introduce(membership->members.items[membership->introduced], error)) > 0)
        membership->introduced++;
    return status;
}

char *membership_awaited(const struct membership *membership)
{
    char *names = xstrdup("");

    for (size_t i = membership->introduced; i < membership->members.count; i++) {
        const struct member *member = membership->members.items[i];
        char *before = names;

        /* One that has spoken only waits for its turn. */
        if (*names && (!member->is_pipe || poll(&(struct pollfd){member->stream->fd, POLLIN, 0}, 1, 0) > 0))
            continue;
        names = xasprintf("%s%s%s", before, *before ? ", " : "", member->name);
        free(before);
    }
    return names;
}

void membership_add_doubt(struct membership *membership, const struct doubt *doubt)
{
    *RING_ADD(membership->doubts) = *doubt;
}

void membership_note_restart(struct membership *membership, const struct source *stream)
{
    ARRAY_FOR_EACH (member, membership->members)
        (*member)->restarted |= (*member)->stream == stream;
}

void membership_excuse_silence(struct membership *membership)
{
    ARRAY_FOR_EACH (member, membership->members)
        (*member)->heard_ns = time_now(CLOCK_MONOTONIC);
}

bool membership_name_laggards(const struct membership *membership)
{
    bool any = false;

    ARRAY_FOR_EACH (member, membership->members) {
        if (silent_for_ns(*member) <= LAGGING_NS)
            continue;
        membership->options.notify("warning: nothing has come from %s for %s", (*member)->name,
                                   duration_text(silent_for_ns(*member)).text);
        any = true;
    }
    return any;
}

uint64_t membership_batch_count(const struct membership *membership)
{
    return membership->batch_count;
}

void membership_free(struct membership *membership)
{
    if (!membership)
        return;
    ARRAY_FOR_EACH (member, membership->members) {
        free((*member)->name);
        free(*member);
    }
    ARRAY_FREE(membership->members);
    RING_FREE(membership->doubts);
    free(membership);
}
