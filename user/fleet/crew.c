#include "fleet/crew.h"

#include "detect/work/worker.h"
#include "fleet/jobs.h"
#include "fleet/layout.h"
#include "fleet/thread.h"

#include <poll.h>
#include <stdatomic.h>

enum {
    TURN_MS = 50,
    INTERRUPT_EVERY_MS = 5,
};

struct hand {
    struct crew *crew;
    struct server server;
    struct worker *worker;
    pthread_t thread;
    bool running;
    int64_t announced_ns;

    /* While there is a job, the thread leaves the connection to whoever holds the lock. */
    pthread_mutex_t lock;
    natsMsg *job;
};

struct crew {
    struct crew_options options;
    struct job_names names;
    struct hand *hands;
    int64_t kept_alive_ns;
    atomic_bool stopping;
    _Atomic uint64_t answered;
};

static int prepare(struct server *server, struct error *error)
{
    const struct hand *hand = CONTAINER_OF(server, struct hand, server);

    return server_listen(server, NULL, error) ? -EIO : jobs_ensure_queue(server, &hand->crew->names, error);
}

/* A failure here shows at the next pull. */
static void announce(struct hand *hand)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);

    if (now_ns - hand->announced_ns < JOBS_HEARTBEAT_NS)
        return;
    hand->announced_ns = now_ns;
    natsConnection_Publish(hand->server.connection, hand->crew->names.answers, NULL, 0);
}

/* Returns 1 with a job, or 0 if there was none for a while. */
static int fetch_job(struct hand *hand, natsMsg **job, struct error *error)
{
    struct pull pull = {hand->crew->names.stream, RUN_JOB_CONSUMER, .count = 1, .wait_ns = JOBS_HEARTBEAT_NS};
    int64_t deadline_ns = time_now(CLOCK_MONOTONIC) + pull.wait_ns + SERVER_PATIENCE_NS;
    int status = server_pull(&hand->server, &pull, error);

    announce(hand);
    while (!status && !hand->crew->stopping) {
        status = server_receive(&hand->server, TURN_MS * MILLISECOND, job, error);
        if (!status && time_now(CLOCK_MONOTONIC) > deadline_ns)
            status = server_check(&hand->server, NATS_TIMEOUT, "get a job from", error);
    }
    if (status <= 0 || natsMsg_GetReply(*job))
        return status;
    natsMsg_Destroy(*job);
    return 0;
}

/* In JetStream's words. The library's own acknowledgements work only on subscriptions that it manages. */
static natsStatus report(const struct hand *hand, const natsMsg *job, const char *word)
{
    return natsConnection_PublishString(hand->server.connection, natsMsg_GetReply(job), word);
}

static void hold(struct hand *hand, natsMsg *job)
{
    pthread_mutex_lock(&hand->lock);
    hand->job = job;
    pthread_mutex_unlock(&hand->lock);
}

static int solve(struct hand *hand, natsMsg *job, struct error *error)
{
    struct crew *crew = hand->crew;
    natsConnection *connection = hand->server.connection;
    struct bytes answer = {0};
    natsStatus status;

    hold(hand, job);

    int refused =
        worker_solve(hand->worker, (const uint8_t *)natsMsg_GetData(job), (size_t)natsMsg_GetDataLength(job),
                     crew->options.solver_timeout_ns, &answer, error);

    hold(hand, NULL);
    if (!refused && (int64_t)answer.count > natsConnection_GetMaxPayload(connection))
        refused = error_set(error, EMSGSIZE, "its answer passes the server's max_payload");
    if (crew->stopping) {
        status = report(hand, job, "-NAK");
    } else if (refused) {
        crew->options.notify("warning: a job was dropped: %s", error->text);
        status = report(hand, job, "+TERM");
    } else if (!(status = natsConnection_Publish(connection, crew->names.answers, answer.items,
                                                 (int)answer.count))) {
        status = report(hand, job, "+ACK");
        crew->answered++;
    }
    ARRAY_FREE(answer);
    natsMsg_Destroy(job);
    return server_check(&hand->server, status, "answer a job of", error);
}

static void *serve(void *argument)
{
    struct hand *hand = argument;
    struct error error;

    while (!hand->crew->stopping) {
        natsMsg *job = NULL;

        if (!server_resume(&hand->server)) {
            poll(NULL, 0, TURN_MS);
            continue;
        }
        server_note_success(&hand->server);

        int status = fetch_job(hand, &job, &error);

        if (status > 0)
            status = solve(hand, job, &error);
        if (status < 0)
            server_note_failure(&hand->server, &error);
    }
    nats_ReleaseThreadMemory();
    return NULL;
}

int crew_start(const struct crew_options *options, struct crew **crew, struct error *error)
{
    struct crew *made = NEW(struct crew);
    int status = 0;

    made->options = *options;
    made->names = job_names_for(options->url);
    made->hands = NEW_ARRAY(struct hand, options->threads);
    for (struct hand *hand = made->hands; hand < made->hands + options->threads; hand++) {
        hand->crew = made;
        /* One of them speaks for all. */
        hand->server = (struct server){options->url, hand == made->hands ? options->notify : notify_nobody,
                                       .prepare = prepare};
        hand->worker = worker_new();
        pthread_mutex_init(&hand->lock, NULL);
        if (!status && !(status = server_connect(&hand->server, error)))
            status = thread_start(&hand->thread, serve, hand, error);
        hand->running = !status;
    }
    if (status)
        crew_stop(made);
    *crew = status ? NULL : made;
    return status;
}

void crew_keep_alive(struct crew *crew)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);

    if (now_ns - crew->kept_alive_ns < JOBS_HEARTBEAT_NS)
        return;
    crew->kept_alive_ns = now_ns;
    for (struct hand *hand = crew->hands; hand < crew->hands + crew->options.threads; hand++) {
        pthread_mutex_lock(&hand->lock);
        if (hand->job) {
            report(hand, hand->job, "+WPI");
            announce(hand);
        }
        pthread_mutex_unlock(&hand->lock);
    }
}

uint64_t crew_stop(struct crew *crew)
{
    crew->stopping = true;
    for (struct hand *hand = crew->hands; hand < crew->hands + crew->options.threads; hand++) {
        while (hand->running && pthread_tryjoin_np(hand->thread, NULL)) {
            worker_interrupt(hand->worker);
            poll(NULL, 0, INTERRUPT_EVERY_MS);
        }
        server_disconnect(&hand->server);
        worker_free(hand->worker);
        pthread_mutex_destroy(&hand->lock);
    }

    uint64_t answered = crew->answered;

    job_names_free(&crew->names);
    free(crew->hands);
    free(crew);
    return answered;
}
