/* Fetches the recordings of a run from its server, on a thread of its own. Each has its own place in the
 * stream and a small buffer, so one is never read just to get at another, however they are interleaved there.
 * After an absence of the server it goes on where it was; a parcel may then come twice. */
#pragma once

#include "fleet/notice.h"
#include "fleet/url.h"
#include "trace/bytes.h"

struct fetcher;

/* Recordings are numbered as they are found; those found at once, in the order of their hosts' names. */
struct fetched_recording {
    const char *host; /* as run_url_plain_word gives it; it lasts as long as the fetcher */
    bool finished;    /* the server has its end */
    bool behind;      /* more is known to be on its way */
};

/* The URL is borrowed. On success the recordings that are there already have been found. */
int fetcher_open(const struct run_url *url, notifier *notify, struct fetcher **fetcher, struct error *error);
size_t fetcher_count(struct fetcher *fetcher);
struct fetched_recording fetcher_recording(struct fetcher *fetcher, size_t number);

/* Replaces `parcel` with the recording's next one, if that has come. Never blocks. Every recording that was
 * on the server when one ended has been found before the parcel with that end is given out. */
bool fetcher_take(struct fetcher *fetcher, size_t number, struct bytes *parcel);

/* Whether the server has failed and is not yet back. `why` may be NULL. */
bool fetcher_is_cut_off(struct fetcher *fetcher, struct error *why);

/* The same, or the server has lately been too slow to tell. */
bool fetcher_is_stalled(struct fetcher *fetcher);
void fetcher_free(struct fetcher *fetcher);
