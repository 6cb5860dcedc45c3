#include "capture/socket_link.h"

#include <sys/param.h>

enum {
    CANDIDATES_MAX = 1024,
    SENDS_KEPT_MAX = 1 << 18,
};

/* More than one call can move. So much is left unused after each send, and a read's range then meets no send
 * but its own: release 0.1.0 ignores ENDPOINT_RESOLVED, and would fall back on any other that it met. */
#define CALL_ROOM (UINT64_C(1) << 31)
#define UNBOUNDED INT64_MAX

static struct link_send *send_at(const struct link *link, size_t number)
{
    return &RING_AT(link->sends, number);
}

static void sum_ended(struct link *link)
{
    for (; link->ended != link->sends.tail && !send_at(link, link->ended)->open; link->ended++) {
        struct link_send *send = send_at(link, link->ended);

        send->through = link->summed += send->length;
        if (link->ended != link->sends.head)
            send->horizon = MAX(send->horizon, send_at(link, link->ended - 1)->horizon);
    }
}

/* The bytes of all the sends before this number. */
static int64_t bytes_before(const struct link *link, size_t horizon)
{
    if (horizon > link->ended)
        return UNBOUNDED;
    return horizon > link->sends.head ? send_at(link, horizon - 1)->through : link->forgotten;
}

/* It never falls from one send to the next. */
static int64_t window_end(const struct link *link, size_t number)
{
    return number < link->ended ? bytes_before(link, send_at(link, number)->horizon) : UNBOUNDED;
}

static void add_foreign(struct link *link, int64_t length)
{
    link->foreign_writer |= link->measured;
    for (size_t at = MAX(link->accounted, link->sends.head); at != link->sends.tail; at++)
        send_at(link, at)->target = 0;

    size_t horizon = link->sends.tail + 1;

    *RING_ADD(link->sends) =
        (struct link_send){.from = link->written, .horizon = horizon, .length = (uint32_t)length};
    link->written += length;
    link->foreign += length;
    link->accounted = link->sends.tail;
    sum_ended(link);
}

/* Notices that a stranger has written to a pipe since the last call. If anyone has read too, the queue's
 * length does not tell how much, nor whose bytes are left. Comes before anything else that a call changes. */
static void compare_marks(struct link *link, const struct link_call *call)
{
    struct pipe_marks last = link->marks, now = call->marks;
    uint32_t last_queued = link->queued;

    link->marks = now;
    link->queued = call->queued;
    if (link->senders.count || !last.written || !now.written || last.written == now.written)
        return;
    if (now.taken && now.taken == last.taken && call->queued != QUEUE_UNKNOWN && call->queued > last_queued) {
        add_foreign(link, call->queued - last_queued);
        return;
    }
    link->foreign_writer = link->miscounted = true;
    ARRAY_FOR_EACH (reader, link->readers)
        reader->miscounted = true;
    for (size_t at = link->sends.tail; at != link->sends.head && window_end(link, at - 1) > link->taken; at--)
        send_at(link, at - 1)->target = 0;
}

/* Compares the queue with the calls so far. `sees_readers` is that every read under way is in `readers`.
 * Returns whether those are known to have taken nothing yet. */
static bool measure(struct link *link, uint32_t queued, bool sees_readers)
{
    if (queued == QUEUE_UNKNOWN)
        return false;

    int64_t missing = link->written - queued - link->taken;

    if (link->senders.count)
        return false;
    if (missing < 0)
        add_foreign(link, -missing);
    link->measured |= link->kind != LINK_DATAGRAMS_BY_NAME;
    if (!sees_readers)
        return false;
    if (!link->readers.count) {
        link->accounted = link->sends.tail;
        link->miscounted = false;
    }
    if (missing > 0)
        return false;
    ARRAY_FOR_EACH (reader, link->readers)
        reader->least_start = link->taken;
    if (!link->unexplained)
        link->least_start = link->taken;
    return true;
}

/* With no target reading, whatever has left the queue went to an untraced reader, or to another socket. */
static void note_untraced_reads(struct link *link, uint32_t queued)
{
    int64_t missing = link->written - queued - link->taken;

    if (queued == QUEUE_UNKNOWN || link->readers.count || missing <= 0)
        return;
    link->unexplained += missing;
    if (link->kind != LINK_DATAGRAMS_BY_NAME)
        link->taken += missing;
}

static void measure_for_sender(struct link *link, uint32_t queued)
{
    /* A sender of datagrams sees 0 only once every read of them has been recorded. */
    if (link->kind != LINK_STREAM && !queued && !link->senders.count) {
        link->taken = link->drained = MAX(link->written, link->taken);
        measure(link, 0, true);
        link->measured = true;
    } else {
        measure(link, queued, link->kind == LINK_STREAM);
    }
}

static bool close_send(struct link *link, uint32_t call, uint32_t length)
{
    ARRAY_FOR_EACH (sender, link->senders) {
        if (sender->call != call)
            continue;

        struct link_send *send = send_at(link, sender->number);

        send->open = false;
        send->length = length;
        send->horizon = link->sends.tail;
        if (link->next_position == send->position + 2 * CALL_ROOM)
            link->next_position = send->position + length + CALL_ROOM;
        link->written += length;
        *sender = link->senders.items[--link->senders.count];
        sum_ended(link);
        return true;
    }
    return false;
}

uint64_t link_send_begin(struct link *link, const struct link_call *call)
{
    compare_marks(link, call);
    /* The end of this thread's last send did not fit the ring, so its bytes will turn up as foreign. */
    link->foreign_writer |= close_send(link, call->id, 0);
    measure_for_sender(link, call->queued);

    bool is_countable = !link->miscounted && (link->measured || link->kind != LINK_DATAGRAMS_BY_NAME);
    struct link_send send = {
        .position = link->next_position,
        .t_ns = call->t_ns,
        .from = link->written,
        .target = is_countable ? call->target : 0,
        .open = true,
    };

    ARRAY_PUSH(link->senders, (struct link_sender){call->id, link->sends.tail});
    *RING_ADD(link->sends) = send;
    link->next_position += 2 * CALL_ROOM;
    return send.position;
}

void link_send_end(struct link *link, const struct link_call *call)
{
    compare_marks(link, call);
    close_send(link, call->id, call->length);
    measure_for_sender(link, call->queued);
}

static bool close_read(struct link *link, uint32_t call, struct link_reader *closed)
{
    ARRAY_FOR_EACH (reader, link->readers) {
        if (reader->call == call) {
            *closed = *reader;
            *reader = link->readers.items[--link->readers.count];
            return true;
        }
    }
    return false;
}

void link_receive_begin(struct link *link, const struct link_call *call)
{
    struct link_reader unended;

    compare_marks(link, call);
    close_read(link, call->id, &unended);
    note_untraced_reads(link, call->queued);
    measure(link, call->queued, true);

    int64_t least_start = link->taken;

    if (call->queued != QUEUE_UNKNOWN && link->kind != LINK_DATAGRAMS_BY_NAME)
        least_start = MAX(least_start, link->written - call->queued);
    ARRAY_PUSH(link->readers, (struct link_reader){call->id, false, least_start, least_start, link->foreign});
}

struct link_read link_receive_end(struct link *link, const struct link_call *call)
{
    struct link_reader reader = {.least_start = link->least_start, .foreign = link->foreign};
    uint32_t moved = call->peeked ? 0 : call->length, unmoved = call->length - moved;

    compare_marks(link, call);
    /* A read from before the attach may have been taken for an untraced one. */
    if (!close_read(link, call->id, &reader)) {
        int64_t explained = MIN(link->unexplained, (int64_t)moved);

        link->unexplained -= explained;
        link->taken -= explained;
    }
    /* A peek leaves the queue as it was, so it may have looked at any time since it began. */
    if (call->peeked)
        reader.least_start = reader.first_start;
    link->taken += moved;
    note_untraced_reads(link, call->queued);

    bool rivals_took_none = measure(link, call->queued, true) || !link->readers.count;

    return (struct link_read){
        .reader = reader,
        .most_end = rivals_took_none ? link->taken + unmoved : UNBOUNDED,
        .floor = link_floor(link),
        .horizon = link->sends.tail,
        .has_rivals = link->readers.count > 0,
        .length = call->length,
        .left = call->queued == QUEUE_UNKNOWN || call->queued < unmoved ? 0 : call->queued - unmoved,
    };
}

struct link_read link_receive_datagram(struct link *link, const struct link_call *call, uint32_t inode)
{
    struct link_call begun = *call;

    if (link->kind == LINK_DATAGRAMS_BY_NAME && inode != link->reader_inode) {
        link->unexplained += link->taken - link->drained;
        link->taken = link->drained;
    }
    link->reader_inode = inode;
    if (call->queued != QUEUE_UNKNOWN && !call->peeked)
        begun.queued += call->length;
    link_receive_begin(link, &begun);
    return link_receive_end(link, call);
}

/* The number of the first send whose window reaches past the byte. */
static size_t first_reaching(const struct link *link, int64_t byte)
{
    size_t low = link->sends.head, high = link->sends.tail;

    while (low < high) {
        size_t middle = low + (high - low) / 2;

        if (window_end(link, middle) > byte)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static bool is_trusted(const struct link *link, size_t number)
{
    return send_at(link, number)->target &&
           (number < link->accounted || (link->measured && !link->foreign_writer));
}

/* The send that a byte somewhere from `least` to `most` depends on, or NULL. */
static const struct link_send *sender_of(const struct link *link, int64_t least, int64_t most, size_t horizon,
                                         bool *weakened)
{
    const struct link_send *earliest = NULL;
    size_t first = first_reaching(link, least);

    if (least < link->forgotten || most >= bytes_before(link, horizon))
        return NULL;
    for (size_t at = first; at < horizon && send_at(link, at)->from <= most; at++) {
        const struct link_send *send = send_at(link, at);

        if (at - first == CANDIDATES_MAX)
            return NULL;
        if (!send->open && !send->length)
            continue;
        if (!is_trusted(link, at) || (earliest && earliest->target != send->target))
            return NULL;
        *weakened |= earliest != NULL;
        if (!earliest || send->t_ns < earliest->t_ns)
            earliest = send;
    }
    return earliest;
}

/* The last send of which a read must have some byte, if it took its length of those from `start` up to `end`;
 * or NULL. Rivals may have taken any of the rest, since a read that waits for more lets them in. */
static const struct link_send *sender_within(const struct link *link, int64_t start, int64_t end,
                                             const struct link_read *read)
{
    if (end == UNBOUNDED)
        return NULL;

    int64_t rest = end - start - read->length;
    size_t after = first_reaching(link, end);

    after = MIN(after, read->horizon);

    for (size_t at = after; at > link->sends.head && after - at < CANDIDATES_MAX; at--) {
        const struct link_send *send = send_at(link, at - 1);

        if (send->from < start)
            break;
        if (send->length > rest && is_trusted(link, at - 1))
            return send;
    }
    return NULL;
}

/* Foreign bytes that have turned up since may have been in the queue that the read measured. */
static int64_t most_end_of(const struct link *link, const struct link_read *read)
{
    int64_t late = link->foreign - read->reader.foreign, sent = bytes_before(link, read->horizon);
    int64_t most_end = sent == UNBOUNDED ? UNBOUNDED : sent + late - read->left;

    if (!link->unexplained && !(late && read->has_rivals))
        most_end = MIN(most_end, read->most_end);
    return most_end;
}

struct placement link_place(struct link *link, const struct link_read *read)
{
    const struct link_reader *reader = &read->reader;
    int64_t least_end =
        (link->foreign == reader->foreign ? reader->least_start : reader->first_start) + read->length;
    int64_t most_end = MAX(most_end_of(link, read), least_end);
    struct placement placement = {0};
    const struct link_send *send =
        sender_of(link, least_end - 1, most_end - 1, read->horizon, &placement.weakened);

    if (!send) {
        placement.weakened = true;
        send = sender_within(link, least_end - read->length, most_end, read);
    }
    if (!send)
        send = sender_of(link, least_end - read->length, most_end - read->length, read->horizon,
                         &placement.weakened);
    if (send && !reader->miscounted) {
        int64_t used = MIN(least_end - send->from, send->open ? 1 : (int64_t)send->length);

        placement.position = send->position + (uint64_t)MAX(used, 1) - read->length;
        placement.length = read->length;
    }
    link_forget(link, read->floor);
    return placement;
}

int64_t link_floor(const struct link *link)
{
    int64_t floor = link->kind == LINK_DATAGRAMS_BY_NAME ? link->drained : link->taken;

    ARRAY_FOR_EACH (reader, link->readers)
        floor = MIN(floor, reader->least_start);
    return floor;
}

void link_forget(struct link *link, int64_t floor)
{
    while (link->sends.head != link->ended) {
        int64_t end = window_end(link, link->sends.head);

        if (end == UNBOUNDED || (end > floor && RING_COUNT(link->sends) <= SENDS_KEPT_MAX))
            break;
        link->forgotten = end;
        link->sends.head++;
    }
}

void link_restart(struct link *link, enum link_kind kind)
{
    while (link->senders.count)
        close_send(link, link->senders.items[0].call, 0);
    link->readers.count = 0;
    if (link->taken > link->written)
        add_foreign(link, link->taken - link->written);
    link->taken = link->least_start = link->drained = link->written;
    link->accounted = link->sends.tail;
    link->measured = false;
    link->kind = kind;
}

void link_free(struct link *link)
{
    RING_FREE(link->sends);
    ARRAY_FREE(link->senders);
    ARRAY_FREE(link->readers);
}
