#include "fleet/worker_pool.h"

#include "detect/work/worker.h"
#include "fleet/jobs.h"
#include "fleet/thread.h"

#include <poll.h>
#include <stdatomic.h>
#include <sys/param.h>

enum {
    TURN_MS = 50,
    INTERRUPT_EVERY_MS = 5,
};

struct solver {
    struct worker_pool *pool;
    struct server server;
    struct pull pull;
    struct worker *worker;
    pthread_t thread;
    bool running;
    int64_t announced_ns;

    /* While there is a job, the thread leaves the connection to whoever holds the lock. */
    pthread_mutex_t lock;
    natsMsg *job;
};

struct worker_pool {
    struct worker_pool_options options;
    struct job_names names;
    struct solver *solvers;
    int64_t kept_alive_ns;
    atomic_bool stopping;
    _Atomic uint64_t answered;
};

static int prepare(struct server *server, struct error *error)
{
    struct solver *solver = CONTAINER_OF(server, struct solver, server);

    return server_listen(server, NULL, error)
               ? -EIO
               : jobs_ensure_queue(server, &solver->pool->names, &solver->pull, error);
}

/* A failure here shows at the next pull. */
static void announce(struct solver *solver)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);

    if (now_ns - solver->announced_ns < JOBS_HEARTBEAT_NS)
        return;
    solver->announced_ns = now_ns;
    natsConnection_Publish(solver->server.connection, solver->pool->names.answers, NULL, 0);
}

/* Returns 1 with a job, or 0 if there was none for a while. */
static int fetch_job(struct solver *solver, natsMsg **job, struct error *error)
{
    int64_t deadline_ns = time_now(CLOCK_MONOTONIC) + solver->pull.wait_ns + SERVER_PATIENCE_NS;
    int status = pull_send(&solver->pull, &solver->server, error);

    announce(solver);
    while (!status && !solver->pool->stopping) {
        status = server_receive(&solver->server, TURN_MS * MILLISECOND, job, error);
        if (!status && time_now(CLOCK_MONOTONIC) > deadline_ns)
            status = server_check(&solver->server, NATS_TIMEOUT, "get a job from", error);
    }
    if (status <= 0 || !pull_is_status(*job))
        return status;
    status = pull_end_of(*job, 0, &solver->server, error);
    natsMsg_Destroy(*job);
    return MIN(status, 0);
}

/* In JetStream's words. The library's own acknowledgements work only on subscriptions that it manages. */
static natsStatus report(const struct solver *solver, const natsMsg *job, const char *word)
{
    return natsConnection_PublishString(solver->server.connection, natsMsg_GetReply(job), word);
}

static void hold(struct solver *solver, natsMsg *job)
{
    pthread_mutex_lock(&solver->lock);
    solver->job = job;
    pthread_mutex_unlock(&solver->lock);
}

static int solve(struct solver *solver, natsMsg *job, struct error *error)
{
    struct worker_pool *pool = solver->pool;
    natsConnection *connection = solver->server.connection;
    struct bytes answer = {0};
    natsStatus status;

    hold(solver, job);

    int refused =
        worker_solve(solver->worker, (const uint8_t *)natsMsg_GetData(job),
                     (size_t)natsMsg_GetDataLength(job), pool->options.solver_timeout_ns, &answer, error);

    hold(solver, NULL);
    if (!refused && (int64_t)answer.count > natsConnection_GetMaxPayload(connection))
        refused = error_set(error, EMSGSIZE, "its answer passes the server's max_payload");
    if (pool->stopping) {
        status = report(solver, job, "-NAK");
    } else if (refused) {
        pool->options.notify("warning: a job was dropped: %s", error->text);
        status = report(solver, job, "+TERM");
    } else if (!(status = natsConnection_Publish(connection, pool->names.answers, answer.items,
                                                 (int)answer.count))) {
        status = report(solver, job, "+ACK");
        pool->answered++;
    }
    ARRAY_FREE(answer);
    natsMsg_Destroy(job);
    return server_check(&solver->server, status, "answer a job of", error);
}

static void *serve(void *argument)
{
    struct solver *solver = argument;
    struct error error;

    while (!solver->pool->stopping) {
        natsMsg *job = NULL;

        if (!server_resume(&solver->server)) {
            poll(NULL, 0, TURN_MS);
            continue;
        }

        int status = fetch_job(solver, &job, &error);

        if (status >= 0 && !solver->pool->stopping)
            server_note_success(&solver->server);
        if (status > 0)
            status = solve(solver, job, &error);
        if (status < 0)
            server_note_failure(&solver->server, &error);
    }
    nats_ReleaseThreadMemory();
    return NULL;
}

int worker_pool_start(const struct worker_pool_options *options, struct worker_pool **pool,
                      struct error *error)
{
    struct worker_pool *made = NEW(struct worker_pool);
    int status = 0;

    made->options = *options;
    made->names = job_names_for(options->url);
    made->solvers = NEW_ARRAY(struct solver, options->threads);
    for (struct solver *solver = made->solvers; solver < made->solvers + options->threads; solver++) {
        solver->pool = made;
        /* One of them speaks for all. */
        solver->server = (struct server){
            options->url, solver == made->solvers ? options->notify : notify_nobody, .prepare = prepare};
        solver->worker = worker_new();
        pthread_mutex_init(&solver->lock, NULL);
        if (!status && !(status = server_connect(&solver->server, NULL, error)))
            status = thread_start(&solver->thread, serve, solver, error);
        solver->running = !status;
    }
    if (status)
        worker_pool_stop(made);
    *pool = status ? NULL : made;
    return status;
}

void worker_pool_keep_alive(struct worker_pool *pool)
{
    int64_t now_ns = time_now(CLOCK_MONOTONIC);

    if (now_ns - pool->kept_alive_ns < JOBS_HEARTBEAT_NS)
        return;
    pool->kept_alive_ns = now_ns;
    for (struct solver *solver = pool->solvers; solver < pool->solvers + pool->options.threads; solver++) {
        pthread_mutex_lock(&solver->lock);
        if (solver->job) {
            report(solver, solver->job, "+WPI");
            announce(solver);
        }
        pthread_mutex_unlock(&solver->lock);
    }
}

uint64_t worker_pool_stop(struct worker_pool *pool)
{
    pool->stopping = true;
    for (struct solver *solver = pool->solvers; solver < pool->solvers + pool->options.threads; solver++) {
        while (solver->running && pthread_tryjoin_np(solver->thread, NULL)) {
            worker_interrupt(solver->worker);
            poll(NULL, 0, INTERRUPT_EVERY_MS);
        }
        server_disconnect(&solver->server);
        worker_free(solver->worker);
        pthread_mutex_destroy(&solver->lock);
    }

    uint64_t answered = pool->answered;

    job_names_free(&pool->names);
    free(pool->solvers);
    free(pool);
    return answered;
}
