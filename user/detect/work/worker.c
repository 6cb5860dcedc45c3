#include "detect/work/worker.h"

#include "base/hash.h"
#include "detect/solve/solver.h"
#include "detect/work/codec.h"

struct worker {
    struct solver *solver;
};

struct worker *worker_new(void)
{
    struct worker *worker = NEW(struct worker);

    worker->solver = solver_new();
    return worker;
}

int worker_solve(struct worker *worker, const uint8_t *job, size_t size, int64_t limit_ns,
                 struct bytes *answer, struct error *error)
{
    struct predicate *predicate;
    struct job decoded;
    struct answer solved;
    int status = codec_read_job(job, size, &decoded, &predicate, error);

    if (status)
        return status;
    if (limit_ns && (!decoded.timeout_ns || limit_ns < decoded.timeout_ns))
        decoded.timeout_ns = limit_ns;
    solver_run(worker->solver, &decoded, &solved);
    codec_write_answer(hash_bytes(job, size), &solved, answer);
    answer_free(&solved);
    job_free(&decoded);
    predicate_free(predicate);
    return 0;
}

void worker_interrupt(struct worker *worker)
{
    solver_interrupt(worker->solver);
}

void worker_free(struct worker *worker)
{
    if (!worker)
        return;
    solver_free(worker->solver);
    free(worker);
}
