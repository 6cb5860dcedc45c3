#include "detect/work/pool.h"

#include "base/nanos.h"
#include "detect/work/worker.h"

#include <pthread.h>
#include <signal.h>

enum {
    JOBS_PER_THREAD = 4,
};

#define INTERRUPT_EVERY_NS (5 * MILLISECOND)

struct hand {
    struct pool *pool;
    struct worker *worker;
    pthread_t thread;
};

struct pool {
    struct job_queue queue;
    struct hand *hands;
    unsigned hand_count, hand_limit;

    pthread_mutex_t lock; /* over all that follows */
    pthread_cond_t job_ready, answer_ready;
    RING(struct bytes) jobs, answers;
    unsigned idle;
    bool closing;
    int status;
    struct error error;
};

static struct timespec from_now(clockid_t clock, int64_t wait_ns)
{
    int64_t at_ns = time_add(time_now(clock), wait_ns);

    return (struct timespec){at_ns / SECOND, at_ns % SECOND};
}

static void *serve(void *argument)
{
    struct hand *hand = argument;
    struct pool *pool = hand->pool;
    struct error error;

    pthread_mutex_lock(&pool->lock);
    while (!pool->closing) {
        if (!RING_COUNT(pool->jobs)) {
            pool->idle++;
            pthread_cond_wait(&pool->job_ready, &pool->lock);
            pool->idle--;
            continue;
        }

        struct bytes job = RING_FIRST(pool->jobs), answer = {0};

        pool->jobs.head++;
        pthread_mutex_unlock(&pool->lock);

        int status = worker_solve(hand->worker, job.items, job.count, 0, &answer, &error);

        ARRAY_FREE(job);
        pthread_mutex_lock(&pool->lock);
        if (status) {
            pool->status = status;
            pool->error = error;
        } else {
            *RING_ADD(pool->answers) = answer;
        }
        pthread_cond_signal(&pool->answer_ready);
    }
    pthread_mutex_unlock(&pool->lock);
    return NULL;
}

static int hire(struct pool *pool, struct error *error)
{
    struct hand *hand = &pool->hands[pool->hand_count];
    sigset_t all, before;

    *hand = (struct hand){pool, .worker = worker_new()};
    /* Signals are for the thread that waits for them. */
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);

    int code = pthread_create(&hand->thread, NULL, serve, hand);

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!code) {
        pool->hand_count++;
        return 0;
    }
    worker_free(hand->worker);
    pool->hand_limit = pool->hand_count ? pool->hand_count : pool->hand_limit;
    return pool->hand_count ? 0 : error_set(error, code, "cannot start a solver thread: %s", strerror(code));
}

static int pool_submit(struct job_queue *queue, uint64_t id, const uint8_t *bytes, size_t size,
                       struct error *error)
{
    struct pool *pool = CONTAINER_OF(queue, struct pool, queue);
    struct bytes job = {0};

    (void)id;
    bytes_add(&job, bytes, size);
    pthread_mutex_lock(&pool->lock);
    *RING_ADD(pool->jobs) = job;

    bool short_handed = RING_COUNT(pool->jobs) > pool->idle;

    pthread_cond_signal(&pool->job_ready);
    pthread_mutex_unlock(&pool->lock);
    return short_handed && pool->hand_count < pool->hand_limit ? hire(pool, error) : 0;
}

static int pool_poll(struct job_queue *queue, int64_t wait_ns, struct error *error)
{
    struct pool *pool = CONTAINER_OF(queue, struct pool, queue);
    struct timespec deadline = from_now(CLOCK_MONOTONIC, wait_ns);

    pthread_mutex_lock(&pool->lock);
    while (wait_ns && !RING_COUNT(pool->answers) && !pool->status)
        if (pthread_cond_clockwait(&pool->answer_ready, &pool->lock, CLOCK_MONOTONIC, &deadline))
            break;

    int status = pool->status;

    if (status)
        *error = pool->error;
    for (; status >= 0 && RING_COUNT(pool->answers); pool->answers.head++) {
        struct bytes *answer = &RING_FIRST(pool->answers);

        status = job_queue_deliver(queue, answer->items, answer->count, error);
        ARRAY_FREE(*answer);
    }
    pthread_mutex_unlock(&pool->lock);
    return status < 0 ? status : 0;
}

struct job_queue *pool_new(unsigned thread_limit)
{
    struct pool *pool = NEW(struct pool);

    pool->hand_limit = thread_limit ? thread_limit : 1;
    pool->hands = NEW_ARRAY(struct hand, pool->hand_limit);
    pool->queue =
        (struct job_queue){pool_submit, pool_poll, .depth = (size_t)JOBS_PER_THREAD * pool->hand_limit};
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->job_ready, NULL);
    pthread_cond_init(&pool->answer_ready, NULL);
    return &pool->queue;
}

void pool_free(struct job_queue *queue)
{
    if (!queue)
        return;

    struct pool *pool = CONTAINER_OF(queue, struct pool, queue);

    pthread_mutex_lock(&pool->lock);
    pool->closing = true;
    pthread_cond_broadcast(&pool->job_ready);
    pthread_mutex_unlock(&pool->lock);
    for (struct hand *hand = pool->hands; hand < pool->hands + pool->hand_count; hand++) {
        struct timespec deadline;

        do {
            worker_interrupt(hand->worker);
            deadline = from_now(CLOCK_REALTIME, INTERRUPT_EVERY_NS);
        } while (pthread_timedjoin_np(hand->thread, NULL, &deadline) == ETIMEDOUT);
        worker_free(hand->worker);
    }
    for (; RING_COUNT(pool->jobs); pool->jobs.head++)
        ARRAY_FREE(RING_FIRST(pool->jobs));
    for (; RING_COUNT(pool->answers); pool->answers.head++)
        ARRAY_FREE(RING_FIRST(pool->answers));
    RING_FREE(pool->jobs);
    RING_FREE(pool->answers);
    pthread_cond_destroy(&pool->job_ready);
    pthread_cond_destroy(&pool->answer_ready);
    pthread_mutex_destroy(&pool->lock);
    job_queue_fini(queue);
    free(pool->hands);
    free(pool);
}
