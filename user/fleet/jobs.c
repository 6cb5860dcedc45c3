#include "fleet/jobs.h"

#include "fleet/layout.h"

#define JOB_LIFE_NS (3600 * SECOND) /* for those of a monitor that is gone */

enum {
    WORKER_THREADS_MAX = 4096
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

int jobs_ensure_queue(struct server *server, const struct job_names *names, struct error *error)
{
    jsStreamConfig stream;
    jsConsumerConfig consumer;
    jsConsumerInfo *info = NULL;

    jsStreamConfig_Init(&stream);
    stream.Name = names->stream;
    stream.Subjects = (const char *[]){names->jobs};
    stream.SubjectsLen = 1;
    stream.Retention = js_WorkQueuePolicy;
    stream.Storage = js_MemoryStorage;
    stream.MaxAge = JOB_LIFE_NS;
    if (server_ensure_stream(server, &stream, error))
        return -EIO;
    jsConsumerConfig_Init(&consumer);
    consumer.Durable = RUN_JOB_CONSUMER;
    consumer.AckPolicy = js_AckExplicit;
    consumer.AckWait = JOBS_REDELIVER_NS;
    consumer.MaxWaiting = consumer.MaxAckPending = WORKER_THREADS_MAX;

    natsStatus status = js_AddConsumer(&info, server->jetstream, names->stream, &consumer, NULL, NULL);

    /* Whoever else is starting may have made it in the same moment. */
    if (status)
        status = js_GetConsumerInfo(&info, server->jetstream, names->stream, RUN_JOB_CONSUMER, NULL, NULL);
    jsConsumerInfo_Destroy(info);
    return server_check(server, status, "make a work queue at", error);
}
