#include "order/merge.h"

#include "base/nanos.h"
#include "order/succession.h"

#include <poll.h>
#include <sys/param.h>

/* Few enough that a batch's events and steps stay in the cache from one stage to the next. */
enum {
    EVENTS_PER_READ = 2048,
    WAIT_MS = 10
};

struct feed {
    struct source *source;
    const struct event *next, *end;
    int64_t watermark_ns;
    int64_t heard_ns; /* on the monotonic clock: when the watermark last rose */
    bool ended, waiting;
    bool skipped; /* the others have gone ahead of it */
};

struct merge {
    const struct catalog *catalog;
    ARRAY(struct feed) feeds;
    struct succession succession;
    struct merged out;
    int64_t silence_ns;
    bool finished;
};

struct merge *merge_new(const struct catalog *catalog, int64_t silence_ns)
{
    struct merge *merge = NEW(struct merge);

    merge->catalog = catalog;
    merge->silence_ns = silence_ns;
    merge->out.watermark_ns = TIME_MIN;
    return merge;
}

void merge_add_source(struct merge *merge, struct source *source)
{
    ARRAY_PUSH(
        merge->feeds,
        (struct feed){.source = source, .watermark_ns = TIME_MIN, .heard_ns = time_now(CLOCK_MONOTONIC)});
}

size_t merge_source_count(const struct merge *merge)
{
    return merge->feeds.count;
}

const char *merge_source_name(const struct merge *merge, uint32_t source)
{
    return merge->feeds.items[source].source->name;
}

/* The least `order_ns` that the feed can still produce. */
static int64_t bound(const struct feed *feed)
{
    return feed->next != feed->end ? feed->next->order_ns : feed->watermark_ns;
}

/* Returns 1 if the source gave something. */
static int refill(struct merge *merge, struct feed *feed, struct error *error)
{
    struct batch batch;
    int status = source_read(feed->source, &batch, error);

    feed->waiting = status == SOURCE_WAIT;
    if (status < 0 || feed->waiting)
        return MIN(status, 0);
    if (status == SOURCE_END) {
        feed->ended = true;
        feed->watermark_ns = TIME_MAX;
        return 1;
    }
    feed->next = batch.events;
    feed->end = batch.event_count ? batch.events + batch.event_count : batch.events;
    if (merge->silence_ns && (batch.event_count || batch.watermark_ns > feed->watermark_ns))
        feed->heard_ns = time_now(CLOCK_MONOTONIC);
    /* TIME_MAX is kept to mean that the source has ended, and so has no doubt left to give. */
    feed->watermark_ns = MAX(feed->watermark_ns, MIN(batch.watermark_ns, TIME_MAX - 1));
    for (size_t i = 0; i < batch.doubt_count; i++)
        ARRAY_PUSH(merge->out.doubts, batch.doubts[i]);
    for (size_t i = 0; i < batch.packet_count; i++)
        ARRAY_PUSH(merge->out.packets, batch.packets[i]);
    return 1;
}

/* The least bound among the feeds that are waited for, but for `except`. */
static int64_t least_bound(const struct merge *merge, const struct feed *except)
{
    int64_t least = TIME_MAX;

    ARRAY_FOR_EACH (feed, merge->feeds)
        if (feed != except && !feed->skipped)
            least = MIN(least, bound(feed));
    return least;
}

/* A feed is skipped from when it falls silent until it has caught up, and only while another still runs. */
static void choose_skipped(struct merge *merge)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);
    bool any_running = false;

    ARRAY_FOR_EACH (feed, merge->feeds) {
        bool silent = feed->waiting && now_ns - feed->heard_ns > merge->silence_ns;

        feed->skipped = !feed->ended && (silent || (feed->skipped && bound(feed) < merge->out.watermark_ns));
        any_running |= !feed->skipped && (!feed->ended || feed->next != feed->end);
    }
    ARRAY_FOR_EACH (feed, merge->feeds)
        feed->skipped &= any_running;
}

static struct feed *earliest_with_events(struct merge *merge)
{
    struct feed *earliest = NULL;

    ARRAY_FOR_EACH (feed, merge->feeds)
        if (feed->next != feed->end && (!earliest || bound(feed) < bound(earliest)))
            earliest = feed;
    return earliest;
}

static void take_runs(struct merge *merge)
{
    size_t room = EVENTS_PER_READ;

    for (struct feed *feed; room && (feed = earliest_with_events(merge));) {
        int64_t limit_ns = least_bound(merge, feed);
        size_t most = MIN(room, (size_t)(feed->end - feed->next));
        size_t count = feed->next[most - 1].order_ns <= limit_ns ? most : 0;

        while (count < most && feed->next[count].order_ns <= limit_ns)
            count++;
        if (!count)
            return;
        ARRAY_PUSH(merge->out.runs, (struct run){feed->next, count, (uint32_t)(feed - merge->feeds.items)});
        feed->next += count;
        room -= count;
    }
}

static void raise_watermark(struct merge *merge)
{
    int64_t watermark_ns = least_bound(merge, NULL);

    if (watermark_ns <= merge->out.watermark_ns)
        return;
    merge->out.watermark_ns = watermark_ns;
    ARRAY_FOR_EACH (feed, merge->feeds)
        if (feed->skipped && bound(feed) < watermark_ns)
            ARRAY_PUSH(merge->out.doubts, doubt_make(DOUBT_SILENT_HOST, ID_NONE, bound(feed), watermark_ns,
                                                     "%s fell silent", feed->source->name));
}

int merge_read(struct merge *merge, struct merged **merged, struct error *error)
{
    int64_t before_ns = merge->out.watermark_ns;
    int64_t least_ns = least_bound(merge, NULL);
    bool progress = false;
    bool all_ended = true;

    *merged = &merge->out;
    merge->out.runs.count = merge->out.doubts.count = merge->out.packets.count = 0;
    if (merge->finished)
        return SOURCE_END;
    if (!merge->feeds.count)
        return SOURCE_WAIT;
    ARRAY_FOR_EACH (feed, merge->feeds) {
        /* One that is ahead is left alone, so that its packets and doubts do not come long before their time.
         */
        bool wanted = feed->next == feed->end && !feed->ended && (feed->skipped || bound(feed) <= least_ns);
        int status = wanted ? refill(merge, feed, error) : 0;

        if (status < 0)
            return status;
        feed->waiting &= wanted;
        progress |= status;
        all_ended &= feed->ended;
    }
    if (merge->silence_ns)
        choose_skipped(merge);
    take_runs(merge);
    succession_amend(&merge->succession, merge->catalog, &merge->out);
    raise_watermark(merge);
    merge->finished = all_ended;
    return progress || merge->out.runs.count || merge->out.watermark_ns != before_ns ? SOURCE_BATCH
                                                                                     : SOURCE_WAIT;
}

void merge_wait(const struct merge *merge)
{
    struct pollfd *polls = NEW_ARRAY(struct pollfd, merge->feeds.count);
    size_t count = 0;

    ARRAY_FOR_EACH (feed, merge->feeds)
        if (feed->waiting && feed->source->fd >= 0)
            polls[count++] = (struct pollfd){.fd = feed->source->fd, .events = POLLIN};
    poll(polls, count, WAIT_MS);
    free(polls);
}

void merge_excuse_silence(struct merge *merge)
{
    ARRAY_FOR_EACH (feed, merge->feeds)
        feed->heard_ns = time_now(CLOCK_MONOTONIC);
}

void merge_free(struct merge *merge)
{
    succession_free(&merge->succession);
    ARRAY_FREE(merge->feeds);
    ARRAY_FREE(merge->out.runs);
    ARRAY_FREE(merge->out.doubts);
    ARRAY_FREE(merge->out.packets);
    free(merge);
}
