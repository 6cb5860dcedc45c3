#include "fleet/jobs.h"

#include "fleet/layout.h"

#define JOB_LIFE_NS   (3600 * SECOND) /* for those of a monitor that is gone */
#define BRIEF_WAIT_MS 500

enum {
    WORKER_THREADS_MAX = 4096,
    ELECTION_TIMEOUTS = 2, /* so many requests in a row outlast an election */
};

struct job_names job_names_for(const struct run_url *url)
{
    return (struct job_names){xasprintf(RUN_JOB_STREAM, url->run), xasprintf(RUN_JOBS, url->run),
                              xasprintf(RUN_ANSWERS, url->run)};
}

void job_names_free(struct job_names *names)
{
    free(names->stream);
    free(names->jobs);
    free(names->answers);
}

/* A cluster is slow to call a dead server's stream offline. Until then it answers for the account, and
 * says nothing about the stream. That is asked last, as another client may just have replaced it. */
static bool is_stranded(struct server *server, const char *stream, jsOptions *briefly)
{
    jsAccountInfo *account = NULL;
    jsStreamInfo *info = NULL;
    bool stranded = server->timeouts >= ELECTION_TIMEOUTS &&
                    !js_GetAccountInfo(&account, server->jetstream, briefly, NULL) &&
                    js_GetStreamInfo(&info, server->jetstream, stream, briefly, NULL) == NATS_TIMEOUT;

    jsAccountInfo_Destroy(account);
    jsStreamInfo_Destroy(info);
    return stranded;
}

static int ensure_stream(struct server *server, const struct job_names *names, struct error *error)
{
    jsStreamInfo *info = NULL;
    jsStreamConfig config;
    jsOptions briefly;

    jsStreamConfig_Init(&config);
    config.Name = names->stream;
    config.Subjects = (const char *[]){names->jobs};
    config.SubjectsLen = 1;
    config.Retention = js_WorkQueuePolicy;
    config.Storage = js_MemoryStorage;
    config.MaxAge = JOB_LIFE_NS;

    int status = jetstream_ensure_stream(server, &config, NULL, &info, error);

    jsStreamInfo_Destroy(info);
    jsOptions_Init(&briefly);
    briefly.Wait = BRIEF_WAIT_MS;
    if (status != -EHOSTDOWN && !is_stranded(server, names->stream, &briefly))
        return status;
    /* Its jobs went with its server's memory, and its name is in the way of a queue on one that is up. */
    (void)js_DeleteStream(server->jetstream, names->stream, &briefly, NULL);
    return -EAGAIN;
}

static int add_consumer(struct server *server, const struct job_names *names, int64_t jobs_out_max,
                        struct error *error)
{
    jsConsumerConfig config;
    jsErrCode code = 0;

    jsConsumerConfig_Init(&config);
    config.Durable = RUN_JOB_CONSUMER;
    config.AckPolicy = js_AckExplicit;
    config.AckWait = JOBS_REDELIVER_NS;
    config.MaxWaiting = WORKER_THREADS_MAX;
    config.MaxAckPending = jobs_out_max;

    natsStatus status = js_AddConsumer(NULL, server->jetstream, names->stream, &config, NULL, &code);

    return server_check_request(server, status, code, "make a work queue at", error);
}

int jobs_describe_queue(struct server *server, const struct job_names *names, jsConsumerInfo **info,
                        struct error *error)
{
    jsErrCode code = 0;

    *info = NULL;

    natsStatus status =
        js_GetConsumerInfo(info, server->jetstream, names->stream, RUN_JOB_CONSUMER, NULL, &code);
    int result = server_check_request(server, status, code, "look at the work queue of", error);

    return status == NATS_NOT_FOUND ? -ENOENT : result;
}

int jobs_ensure_queue(struct server *server, const struct job_names *names, struct pull *pull,
                      struct error *error)
{
    jsConsumerInfo *info = NULL;
    struct error refusal;
    int status = ensure_stream(server, names, error);

    if (!status && (status = jobs_describe_queue(server, names, &info, error)) == -ENOENT) {
        int added = add_consumer(server, names, WORKER_THREADS_MAX, &refusal);

        /* 0 takes the limit of a server or an account that has a lower one. */
        if (added == -EPERM)
            added = add_consumer(server, names, 0, &refusal);
        /* Whoever else is starting may have made it in the same moment. */
        status = jobs_describe_queue(server, names, &info, error);
        if (status && added)
            status = error_set(error, -added, "%s", refusal.text);
    }
    if (!status && pull) {
        *pull = (struct pull){names->stream, RUN_JOB_CONSUMER, .count = 1, .wait_ns = JOBS_HEARTBEAT_NS};
        pull_fit(pull, info->Config);
    }
    jsConsumerInfo_Destroy(info);
    return status == -ENOENT ? -EAGAIN : status;
}
