#include "capture/socket_link.h"

#include "socket_record.h"

#include <stddef.h>
#include <sys/param.h>

enum {
    SUSPICION_SENDS = 64
};

/* With no send under way, whatever the targets' writes cannot account for is foreign. */
static void measure(struct link *link, int64_t consumed, uint32_t queued)
{
    if (link->sending)
        return;

    int64_t excess = consumed + (queued == QUEUE_UNKNOWN ? 0 : queued) - link->written - link->foreign;

    /* Bytes that were there before the first send show no rival writer. */
    if (excess > 0 && link->has_sent && link->measured) {
        link->settled = MAX(link->settled, MIN(link->consumed - link->foreign, link->written));
        link->suspicion = SUSPICION_SENDS;
    }
    link->foreign += MAX(excess, 0);
    link->measured |= queued != QUEUE_UNKNOWN;
}

uint64_t link_send_begin(struct link *link, uint32_t call, uint32_t queued_after)
{
    /* The end of this thread's last send did not fit the ring, so its bytes will turn up as foreign. */
    if (link->sending && link->last_sender == call)
        link->sending--;
    measure(link, link->consumed, queued_after);
    link->overlapped = link->sending > 0;
    link->sending++;
    link->last_sender = call;
    link->has_sent = true;
    return link->origin + (uint64_t)link->written;
}

struct placement link_send_end(struct link *link, uint32_t length, uint32_t queued_after)
{
    struct placement placement = {link->origin + (uint64_t)link->written, length, false};

    link->written += length;
    link->last_sender = 0;
    if (link->sending)
        link->sending--;
    if (link->suspicion)
        link->suspicion--;
    /* Of sends that overlap, all that is certain is that the last byte of them all follows each one's own. */
    if (link->overlapped)
        placement =
            (struct placement){link->origin + (uint64_t)link->written - 1, length && !link->sending, true};
    measure(link, link->consumed, queued_after);
    return placement;
}

static struct link_reader *find_reader(struct link *link, uint32_t call)
{
    for (size_t i = 0; i < LINK_READERS_MAX; i++)
        if (link->readers[i].call == call)
            return &link->readers[i];
    return NULL;
}

void link_receive_begin(struct link *link, uint32_t call, uint32_t queued_after)
{
    struct link_reader *reader = find_reader(link, call);

    if (queued_after != QUEUE_UNKNOWN)
        link->consumed = MAX(link->consumed, link->written + link->foreign - queued_after);
    if (!reader)
        reader = &link->readers[link->next_reader++ % LINK_READERS_MAX];
    *reader = (struct link_reader){call, link->consumed};
}

struct placement link_receive_end(struct link *link, uint32_t call, uint32_t length, uint32_t queued_before,
                                  bool peeked)
{
    const struct link_reader *reader = find_reader(link, call);
    int64_t start = reader ? reader->consumed : 0;
    bool had_rivals = start != link->consumed;
    uint32_t behind = queued_before;

    if (peeked && behind != QUEUE_UNKNOWN)
        behind = behind >= length ? behind - length : QUEUE_UNKNOWN;
    measure(link, start + length, behind);
    if (!peeked)
        link->consumed = MAX(link->consumed, start + length);

    int64_t end = start + length - link->foreign;
    bool doubtful = link->suspicion || !link->measured;

    if (doubtful)
        end = behind == QUEUE_UNKNOWN ? 0 : MIN(end, link->written - behind);
    if (end <= link->settled)
        return (struct placement){0};

    uint32_t placed = (uint32_t)MIN(end - link->settled, (int64_t)length);

    return (struct placement){link->origin + (uint64_t)end - placed, placed, doubtful || had_rivals};
}

uint64_t link_end(const struct link *link)
{
    return link->origin + (uint64_t)MAX(link->written, link->consumed);
}
