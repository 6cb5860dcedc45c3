/* The stream that holds a run's recordings, one subject for each, and what its state and its limits mean for
 * the run. Each `info` lists the subjects, and is the caller's to destroy. */
#pragma once

#include "fleet/jetstream.h"
#include "trace/doubt.h"

int run_stream_ensure(struct server *server, jsStreamInfo **info, struct error *error);

/* Fails with -ENOENT if nothing has made the stream. */
int run_stream_describe(struct server *server, jsStreamInfo **info, struct error *error);

/* The host whose recording the subject is, for the caller to free, or NULL if it is not a recording's. */
char *run_stream_host_of(const struct run_url *url, const char *subject);

bool run_stream_ends_recording(const natsMsg *message);

struct last_message {
    uint64_t sequence; /* 0 if the subject has none */
    int64_t stored_ns; /* by the server's clock */
    bool ends_recording;
};

int run_stream_last_message(struct server *server, const char *subject, struct last_message *last,
                            struct error *error);

/* Of limits under which the stream discards messages that it has acknowledged. */
void run_stream_warn_of_limits(const struct server *server, const jsStreamInfo *info);

/* For a recorder that is about to join: of recordings that look like those of an earlier run. */
void run_stream_warn_of_reuse(struct server *server, const jsStreamInfo *info, const char *host);

/* Whether a whole recording could be among the messages that are gone, which nothing else would show.
 * `seen_sequence` is the stream's last when its subjects were last listed, or 0. */
bool run_stream_may_have_lost_recording(const struct run_url *url, const jsStreamInfo *info,
                                        uint64_t seen_sequence, struct doubt *doubt);
