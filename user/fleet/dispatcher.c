#include "fleet/dispatcher.h"

#include "detect/work/worker.h"
#include "fleet/jobs.h"

#include <poll.h>
#include <sys/param.h>

enum {
    /* Answers are used in order, so the queue must be deep enough to go on past one slow job. */
    DEPTH_MIN = 64,
    DEPTH_PER_THREAD = 8,
    LOSSES_MAX = 3,
};

#define INSPECT_EVERY_NS SECOND
#define DESERTED_NS      (3 * JOBS_HEARTBEAT_NS)

struct pending_job {
    uint64_t id;
    struct bytes bytes;
    bool sent;
    unsigned losses;
};

struct dispatcher {
    struct job_queue queue;
    struct dispatcher_options options;
    struct server server;
    struct job_names names;
    size_t job_bytes_max;
    ARRAY(struct pending_job) jobs; /* oldest first */
    struct worker *own_worker;      /* for jobs that the server would refuse */
    int64_t inspected_ns, heard_ns;
    bool said_deserted;
    struct dispatcher_totals totals;
};

static int prepare(struct server *server, struct error *error)
{
    struct dispatcher *dispatcher = CONTAINER_OF(server, struct dispatcher, server);

    ARRAY_FOR_EACH (job, dispatcher->jobs)
        job->sent = false;
    dispatcher->heard_ns = time_now(CLOCK_MONOTONIC);
    dispatcher->job_bytes_max = (size_t)natsConnection_GetMaxPayload(server->connection);
    if (server_listen(server, dispatcher->names.answers, error))
        return -EIO;
    return jobs_ensure_queue(server, &dispatcher->names, NULL, error);
}

static int send_jobs(struct dispatcher *dispatcher, struct error *error)
{
    ARRAY_FOR_EACH (job, dispatcher->jobs) {
        struct publication publication = {dispatcher->names.stream, dispatcher->names.jobs, NULL,
                                          job->bytes.items,         job->bytes.count,       "send a job to"};
        uint64_t sequence;

        if (!job->sent && jetstream_publish(&dispatcher->server, &publication, &sequence, error))
            return -EIO;
        job->sent = true;
    }
    return 0;
}

static void drop_settled(struct dispatcher *dispatcher)
{
    size_t kept = 0;

    ARRAY_FOR_EACH (job, dispatcher->jobs) {
        if (job_queue_awaits(&dispatcher->queue, job->id))
            dispatcher->jobs.items[kept++] = *job;
        else
            ARRAY_FREE(job->bytes);
    }
    dispatcher->jobs.count = kept;
}

static void hear(struct dispatcher *dispatcher, const natsMsg *message)
{
    size_t size = (size_t)natsMsg_GetDataLength(message), awaited = dispatcher->queue.awaited.count;
    struct error error;

    if (dispatcher->said_deserted)
        dispatcher->options.notify("a worker has come");
    dispatcher->said_deserted = false;
    dispatcher->heard_ns = time_now(CLOCK_MONOTONIC);
    if (size &&
        job_queue_deliver(&dispatcher->queue, (const uint8_t *)natsMsg_GetData(message), size, &error) < 0)
        dispatcher->options.notify("warning: an answer was ignored: %s", error.text);
    dispatcher->totals.answered += awaited - dispatcher->queue.awaited.count;
}

static int receive_answers(struct dispatcher *dispatcher, int64_t wait_ns, struct error *error)
{
    uint64_t answered = dispatcher->totals.answered;
    natsMsg *message;
    int status;

    for (; (status = server_receive(&dispatcher->server, wait_ns, &message, error)) > 0; wait_ns = 0) {
        hear(dispatcher, message);
        natsMsg_Destroy(message);
    }
    if (dispatcher->totals.answered != answered)
        drop_settled(dispatcher);
    return status;
}

/* A worker answers before it takes a job off the queue, so one that is unanswered when the queue is empty
 * has been lost or refused. */
static void note_losses(struct dispatcher *dispatcher)
{
    bool abandoned = false;

    ARRAY_FOR_EACH (job, dispatcher->jobs) {
        job->sent = false;
        if (++job->losses <= LOSSES_MAX)
            continue;
        job_queue_abandon(&dispatcher->queue, job->id);
        abandoned = true;
    }
    if (abandoned)
        dispatcher->options.notify(
            "warning: the workers take jobs without answering them; their own messages may say why");
    drop_settled(dispatcher);
}

static int inspect(struct dispatcher *dispatcher, struct error *error)
{
    struct server *server = &dispatcher->server;
    jsConsumerInfo *info;

    dispatcher->inspected_ns = time_now(CLOCK_MONOTONIC);
    if (jobs_describe_queue(server, &dispatcher->names, &info, error))
        return -EIO;

    bool empty = !info->NumPending && !info->NumAckPending;

    dispatcher->queue.depth = MAX(DEPTH_MIN, DEPTH_PER_THREAD * (info->NumWaiting + info->NumAckPending));
    jsConsumerInfo_Destroy(info);
    if (receive_answers(dispatcher, 0, error))
        return -EIO;
    if (empty)
        note_losses(dispatcher);
    if (!dispatcher->said_deserted && dispatcher->inspected_ns - dispatcher->heard_ns > DESERTED_NS) {
        dispatcher->options.notify(
            "warning: no worker is there, so the check waits; start 'hlctrace worker %s'", server->url->name);
        dispatcher->said_deserted = true;
    }
    return 0;
}

static int exchange(struct dispatcher *dispatcher, int64_t wait_ns, struct error *error)
{
    if (send_jobs(dispatcher, error) || receive_answers(dispatcher, wait_ns, error))
        return -EIO;
    return time_now(CLOCK_MONOTONIC) - dispatcher->inspected_ns >= INSPECT_EVERY_NS
               ? inspect(dispatcher, error)
               : 0;
}

static int poll_queue(struct job_queue *queue, int64_t wait_ns, struct error *error)
{
    struct dispatcher *dispatcher = CONTAINER_OF(queue, struct dispatcher, queue);

    if (dispatcher->options.out_of_time()) {
        ARRAY_FOR_EACH (job, dispatcher->jobs)
            job_queue_abandon(queue, job->id);
        drop_settled(dispatcher);
    } else if (!server_resume(&dispatcher->server)) {
        poll(NULL, 0, (int)(wait_ns / MILLISECOND));
    } else if (exchange(dispatcher, wait_ns, error)) {
        server_note_failure(&dispatcher->server, error);
    } else {
        server_note_success(&dispatcher->server);
    }
    return 0;
}

static int solve_here(struct dispatcher *dispatcher, const uint8_t *job, size_t size, struct error *error)
{
    struct bytes answer = {0};

    if (!dispatcher->own_worker) {
        dispatcher->options.notify("warning: windows that pass the server's max_payload are solved here");
        dispatcher->own_worker = worker_new();
    }

    int status = worker_solve(dispatcher->own_worker, job, size, 0, &answer, error);

    if (!status)
        status = job_queue_deliver(&dispatcher->queue, answer.items, answer.count, error);
    ARRAY_FREE(answer);
    return MIN(status, 0);
}

/* The poll that follows sends it. */
static int submit(struct job_queue *queue, uint64_t id, const uint8_t *bytes, size_t size,
                  struct error *error)
{
    struct dispatcher *dispatcher = CONTAINER_OF(queue, struct dispatcher, queue);

    dispatcher->totals.submitted++;
    if (size > dispatcher->job_bytes_max && !dispatcher->options.out_of_time())
        return solve_here(dispatcher, bytes, size, error);
    ARRAY_PUSH(dispatcher->jobs, (struct pending_job){.id = id});
    bytes_add(&ARRAY_LAST(dispatcher->jobs).bytes, bytes, size);
    return 0;
}

int dispatcher_open(const struct dispatcher_options *options, struct dispatcher **dispatcher,
                    struct error *error)
{
    struct dispatcher *made = NEW(struct dispatcher);

    made->queue = (struct job_queue){submit, poll_queue, .depth = DEPTH_MIN};
    made->options = *options;
    made->server = (struct server){options->url, options->notify, .prepare = prepare};
    made->names = job_names_for(options->url);

    int status = server_connect(&made->server, NULL, error);

    if (status)
        dispatcher_free(made);
    *dispatcher = status ? NULL : made;
    return status;
}

struct job_queue *dispatcher_queue(struct dispatcher *dispatcher)
{
    return &dispatcher->queue;
}

struct dispatcher_totals dispatcher_totals(const struct dispatcher *dispatcher)
{
    return dispatcher->totals;
}

void dispatcher_free(struct dispatcher *dispatcher)
{
    if (!dispatcher)
        return;
    server_disconnect(&dispatcher->server);
    ARRAY_FOR_EACH (job, dispatcher->jobs)
        ARRAY_FREE(job->bytes);
    ARRAY_FREE(dispatcher->jobs);
    worker_free(dispatcher->own_worker);
    job_names_free(&dispatcher->names);
    job_queue_fini(&dispatcher->queue);
    free(dispatcher);
}
