#include "fleet/run_stream.h"

#include "fleet/block_range.h"
#include "fleet/layout.h"

#include <inttypes.h>
#include <sys/param.h>

/* A recording that has had no heartbeat for this long was killed. The clocks may differ by less. */
#define DEAD_AFTER_NS (60 * SECOND)

/* A cluster may yet bring the server back. */
static int as_passing(int status)
{
    return status == -EHOSTDOWN ? -EAGAIN : status;
}

int run_stream_ensure(struct server *server, jsStreamInfo **info, struct error *error)
{
    char *name = xasprintf(RUN_STREAM, server->url->run);
    char *subjects = xasprintf(RUN_BLOCKS ">", server->url->run);
    jsStreamConfig config;

    jsStreamConfig_Init(&config);
    config.Name = name;
    config.Subjects = (const char *[]){subjects};
    config.SubjectsLen = 1;
    config.Discard = js_DiscardNew;

    int status = jetstream_ensure_stream(server, &config, ">", info, error);

    free(name);
    free(subjects);
    return as_passing(status);
}

int run_stream_describe(struct server *server, jsStreamInfo **info, struct error *error)
{
    char *name = xasprintf(RUN_STREAM, server->url->run);
    int status = jetstream_describe(server, name, ">", info, error);

    free(name);
    return as_passing(status);
}

char *run_stream_host_of(const struct run_url *url, const char *subject)
{
    char *prefix = xasprintf(RUN_BLOCKS, url->run);
    const char *host = strncmp(subject, prefix, strlen(prefix)) ? NULL : subject + strlen(prefix);

    free(prefix);
    return host ? xstrndup(host, strcspn(host, ".")) : NULL;
}

bool run_stream_ends_recording(const natsMsg *message)
{
    size_t size = (size_t)natsMsg_GetDataLength(message);

    return block_range_measure((const uint8_t *)natsMsg_GetData(message), size, size).ends_recording;
}

int run_stream_last_message(struct server *server, const char *subject, struct last_message *last,
                            struct error *error)
{
    char *name = xasprintf(RUN_STREAM, server->url->run);
    natsMsg *message = NULL;
    jsErrCode code = 0;
    natsStatus status = js_GetLastMsg(&message, server->jetstream, name, subject, NULL, &code);

    free(name);
    *last = (struct last_message){0};
    if (status)
        return status == NATS_NOT_FOUND ? 0 : server_check_request(server, status, code, "read from", error);
    *last = (struct last_message){natsMsg_GetSequence(message), natsMsg_GetTime(message),
                                  run_stream_ends_recording(message)};
    natsMsg_Destroy(message);
    return 0;
}

/* The setting under which the oldest messages go, whatever their subject, or NULL. */
static const char *limit_on_all(const jsStreamConfig *config)
{
    bool discards_old = config->Discard == js_DiscardOld;

    if (config->Retention != js_LimitsPolicy)
        return "a retention policy other than limits";
    if (config->MaxAge > 0)
        return "max_age";
    if (discards_old && config->MaxBytes > 0)
        return "max_bytes with discard: old";
    return discards_old && config->MaxMsgs > 0 ? "max_msgs with discard: old" : NULL;
}

static bool trims_subjects(const jsStreamConfig *config)
{
    return config->MaxMsgsPerSubject > 0 && !config->DiscardNewPerSubject;
}

void run_stream_warn_of_limits(const struct server *server, const jsStreamInfo *info)
{
    const char *limit = limit_on_all(info->Config);

    if (limit || trims_subjects(info->Config))
        server->notify(
            "warning: the stream of %s discards old messages (it has %s); once it has, a replay is "
            "inconclusive",
            server->url->name, limit ? limit : "max_msgs_per_subject");
}

/* When the recording was last heard of, or 0 if it may still be going. */
static int64_t ended_at_ns(struct server *server, const char *subject)
{
    struct last_message last;
    struct error unused;

    if (run_stream_last_message(server, subject, &last, &unused))
        return 0;
    return last.ends_recording || time_now(CLOCK_REALTIME) - last.stored_ns > DEAD_AFTER_NS ? last.stored_ns
                                                                                            : 0;
}

void run_stream_warn_of_reuse(struct server *server, const jsStreamInfo *info, const char *host)
{
    const jsStreamStateSubjects *subjects = info->State.Subjects;
    int64_t own_ns = 0, latest_ns = 0;
    bool all_ended = true;

    for (int i = 0; subjects && i < subjects->Count; i++) {
        char *its_host = run_stream_host_of(server->url, subjects->List[i].Subject);
        bool own = its_host && !strcmp(its_host, host);

        if (its_host && (own || all_ended)) {
            int64_t ended_ns = ended_at_ns(server, subjects->List[i].Subject);

            all_ended &= ended_ns != 0;
            latest_ns = MAX(latest_ns, ended_ns);
            own_ns = own ? MAX(own_ns, ended_ns) : own_ns;
        }
        free(its_host);
    }
    if (own_ns || (all_ended && latest_ns))
        server->notify(
            "warning: %s already holds a recording%s%s that ended at %s, and this one will be checked "
            "with it; if this is a new run, give it a new name",
            server->url->name, own_ns ? " of host " : "", own_ns ? host : "",
            instant_text(own_ns ? own_ns : latest_ns).text);
}

bool run_stream_may_have_lost_recording(const struct run_url *url, const jsStreamInfo *info,
                                        uint64_t seen_sequence, struct doubt *doubt)
{
    const jsStreamState *state = &info->State;
    const char *limit = limit_on_all(info->Config);
    /* Without a limit, only a purge moves the front, and that is how a stream is cleared for another run. */
    uint64_t expired = limit && state->FirstSeq > seen_sequence + 1 ? state->FirstSeq - seen_sequence - 1 : 0;
    uint64_t deleted = seen_sequence || trims_subjects(info->Config) ? 0 : state->NumDeleted;

    if (expired)
        *doubt = doubt_make(DOUBT_DAMAGED, ID_NONE, TIME_MIN, state->Msgs ? state->FirstTime : TIME_MAX,
                            "the stream of %s discarded %" PRIu64
                            " of its messages (it has %s), which may have held a whole recording",
                            url->name, expired, limit);
    else if (deleted)
        *doubt = doubt_make(DOUBT_DAMAGED, ID_NONE, TIME_MIN, TIME_MAX,
                            "%" PRIu64
                            " of the messages of %s were deleted, which may have held a whole recording",
                            deleted, url->name);
    return expired || deleted;
}
