/* Fetches the recordings of a run from its server, on a thread of its own. Each has its own place in the
 * stream and a small buffer, so one is never read just to get at another, however they are interleaved there.
 * After an absence of the server it goes on where it was; a block range may then come twice. */
#pragma once

#include "fleet/notice.h"
#include "fleet/url.h"
#include "trace/bytes.h"
#include "trace/doubt.h"

struct fetcher;

/* Recordings are numbered as they are found; those found at once, in the order of their hosts' names. */
struct fetched_recording {
    const char *host; /* as run_url_plain_word gives it; it lasts as long as the fetcher */
    bool finished;    /* the server has its end, or it is superseded */
    bool behind;      /* more is known to be on its way */
    bool superseded;  /* it fell silent, a later recorder of its host has begun, and no more is fetched */
    bool restarted;   /* it is finished, and a recorder of its host began after its last message */
    int64_t grew_ns;  /* when the server was last seen to have more of it, on the monotonic clock */
};

/* The URL is borrowed. On success the recordings that are there already have been found. */
int fetcher_open(const struct run_url *url, notifier *notify, struct fetcher **fetcher, struct error *error);
size_t fetcher_count(struct fetcher *fetcher);
struct fetched_recording fetcher_recording(struct fetcher *fetcher, size_t number);

/* Replaces `range` with the recording's next one, if that has come. Never blocks. Every recording that was
 * on the server when one ended has been found before the range with that end is given out. */
bool fetcher_take(struct fetcher *fetcher, size_t number, struct bytes *range);

/* When the run's newest message was stored, by the server's clock. */
int64_t fetcher_last_stored_ns(const struct fetcher *fetcher);

/* Gives, once, a doubt about the run as a whole, if there is one. */
bool fetcher_take_doubt(struct fetcher *fetcher, struct doubt *doubt);

/* Fails if the server keeps refusing a request, or has been failing one for longer than `patience_ns`. */
int fetcher_check(struct fetcher *fetcher, int64_t patience_ns, struct error *error);

/* Whether the server is failing a request, or has lately been too slow to tell. */
bool fetcher_is_stalled(struct fetcher *fetcher);
void fetcher_free(struct fetcher *fetcher);
