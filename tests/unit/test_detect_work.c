/* Jobs as bytes: a queue that misbehaves as a network does, and bytes that are damaged or made up. */
#include "support/unit.h"

#include "support/toy.h"

#include "detect/work/codec.h"
#include "detect/work/queue.h"
#include "detect/work/worker.h"

enum mischief {
    MISCHIEF_SHUFFLE, /* answers come late, out of order, twice, and first damaged */
    MISCHIEF_LIE,     /* they claim a violation */
    MISCHIEF_SILENCE,
};

struct unruly_queue {
    struct job_queue queue;
    enum mischief mischief;
    struct worker *worker;
    struct rng rng;
    ARRAY(struct bytes) jobs;
    size_t duplicates;
};

static int unruly_submit(struct job_queue *queue, uint64_t id, const uint8_t *bytes, size_t size,
                         struct error *error)
{
    struct unruly_queue *unruly = CONTAINER_OF(queue, struct unruly_queue, queue);
    struct bytes job = {0};

    (void)error;
    assert_true(job_queue_awaits(queue, id));
    bytes_add(&job, bytes, size);
    ARRAY_PUSH(unruly->jobs, job);
    return 0;
}

static void write_lie(const struct bytes *bytes, struct bytes *out)
{
    struct predicate *predicate;
    struct answer answer = {0};
    struct error error;
    struct job job;

    assert_ok(codec_read_job(bytes->items, bytes->count, &job, &predicate, &error), &error);
    ARRAY_PUSH(answer.runs,
               (struct run){job.span.from_ns, job.span.from_ns, job.span.from_ns, job.span.from_ns});
    for (size_t process = 0; process < job.binding->process_count; process++)
        ARRAY_PUSH(answer.events, job.span.from_ns % 2 ? UINT64_MAX : 0);
    codec_write_answer(hash_bytes(bytes->items, bytes->count), &answer, out);
    answer_free(&answer);
    job_free(&job);
    predicate_free(predicate);
}

static int unruly_poll(struct job_queue *queue, int64_t wait_ns, struct error *error)
{
    struct unruly_queue *unruly = CONTAINER_OF(queue, struct unruly_queue, queue);
    size_t recent = unruly->jobs.count < 8 ? unruly->jobs.count : 8;
    const struct bytes *job = &unruly->jobs.items[unruly->jobs.count - 1 - rng_below(&unruly->rng, recent)];
    struct bytes answer = {0};

    if (!wait_ns)
        return 0;
    if (unruly->mischief == MISCHIEF_SILENCE) {
        job_queue_abandon(queue, hash_bytes(job->items, job->count));
        return 0;
    }
    if (unruly->mischief == MISCHIEF_LIE)
        write_lie(job, &answer);
    else
        assert_ok(worker_solve(unruly->worker, job->items, job->count, 0, &answer, error), error);
    require(answer.items, "the answer is empty");
    answer.items[answer.count / 2] ^= 1;
    assert_fails_with(job_queue_deliver(queue, answer.items, answer.count, error), error, "checksum");
    answer.items[answer.count / 2] ^= 1;

    int taken = job_queue_deliver(queue, answer.items, answer.count, error);

    assert_ok(taken, error);
    unruly->duplicates += !taken;
    ARRAY_FREE(answer);
    return 0;
}

struct setting {
    struct unruly_queue unruly;
    struct toy toy;
    struct predicate *predicate;
    struct detector_options options;
    struct findings findings;
};

static void run(struct setting *setting, const char *text, enum engine engine, enum mischief mischief)
{
    struct toy_shape shape = {3, 40, .offset_ns = 6, .step_ns = 5};
    struct error error;

    *setting = (struct setting){
        .unruly = {{unruly_submit, unruly_poll, .depth = 4}, mischief, .worker = worker_new()},
        .options = {.engine = engine, .epsilon_ns = 4, .window_ns = 9, .queue = &setting->unruly.queue},
    };
    toy_generate(&setting->toy, &shape, &(struct rng){3});
    assert_ok(predicate_parse(text, &setting->predicate, &error), &error);
    setting->findings = toy_detect(&setting->toy, setting->predicate, &setting->options, 5);
}

static void setting_free(struct setting *setting)
{
    ARRAY_FOR_EACH (job, setting->unruly.jobs)
        ARRAY_FREE(*job);
    ARRAY_FREE(setting->unruly.jobs);
    job_queue_fini(&setting->unruly.queue);
    worker_free(setting->unruly.worker);
    findings_free(&setting->findings);
    predicate_free(setting->predicate);
    toy_free(&setting->toy);
}

TEST(answers_may_come_late_twice_and_out_of_order)
{
    struct setting setting;

    run(&setting, "sum(w) * count(v) == 4", ENGINE_Z3, MISCHIEF_SHUFFLE);

    struct truth truth = brute_force(&setting.toy, setting.predicate, false);
    const char *fault =
        brute_judge(&setting.toy, setting.predicate, &truth, &setting.options, &setting.findings);

    require(!fault, "%s", fault);
    assert_true(setting.findings.list.count > 0 && setting.unruly.duplicates > 0);
    ARRAY_FREE(truth.violations);
    setting_free(&setting);
}

TEST(a_false_answer_or_none_is_a_doubt_and_no_finding)
{
    for (enum mischief mischief = MISCHIEF_LIE; mischief <= MISCHIEF_SILENCE; mischief++) {
        struct setting setting;

        run(&setting, "sum(w) > 100", ENGINE_Z3, mischief);
        assert_int_equal(setting.findings.list.count, 0);
        assert_int_equal(setting.findings.doubts, setting.unruly.jobs.count);
        setting_free(&setting);
    }
}

/* Changes a byte, and mends the checksum so that the decoder has to look at it. */
static struct bytes forge(const struct bytes *genuine, struct rng *rng)
{
    struct bytes forged = {0};

    bytes_add(&forged, genuine->items, genuine->count - sizeof(uint64_t));
    forged.items[rng_below(rng, forged.count)] ^= 1U << rng_below(rng, rng_chance(rng, 0.7) ? 3 : 8);
    bytes_add_u64(&forged, hash_bytes(forged.items, forged.count));
    return forged;
}

TEST(a_forged_job_is_refused_or_solved_safely)
{
    for (enum engine engine = ENGINE_AUTO; engine <= ENGINE_PAPER; engine++) {
        struct setting setting;
        struct rng rng = {engine};
        struct error error;
        int tries = engine == ENGINE_AUTO ? 3000 : 60, refused = 0;

        run(&setting, "count(v) == 2 || exists(a, b: a.w > b.w + 2)", engine, MISCHIEF_SILENCE);
        for (int i = 0; i < tries; i++) {
            struct bytes answer = {0};
            struct bytes job =
                forge(&setting.unruly.jobs.items[rng_below(&rng, setting.unruly.jobs.count)], &rng);

            assert_true(worker_solve(setting.unruly.worker, job.items, rng_below(&rng, job.count), 0, &answer,
                                     &error) < 0);
            refused += worker_solve(setting.unruly.worker, job.items, job.count, 0, &answer, &error) < 0;
            ARRAY_FREE(answer);
            ARRAY_FREE(job);
        }
        assert_in_range(refused, tries / 10, tries * 9 / 10);
        setting_free(&setting);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(answers_may_come_late_twice_and_out_of_order),
        cmocka_unit_test(a_false_answer_or_none_is_a_doubt_and_no_finding),
        cmocka_unit_test(a_forged_job_is_refused_or_solved_safely),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
