/* The path from the ring to a batch, with a ring and clocks that the test plays by hand. */
#include "support/unit.h"

#include "base/nanos.h"
#include "base/rng.h"
#include "capture/backlog.h"
#include "capture/output.h"
#include "capture/rounds.h"

#include <linux/bpf.h>

#define START_NS   (INT64_C(1800000000) * SECOND)
#define RING_BYTES (4 << 20)

/* The ring is large enough never to wrap. Each record carries its number, where a probe has its value. */
struct numbered {
    struct record_header header;
    uint64_t number;
};

struct bench {
    struct settings settings;
    struct target targets[TARGETS_MAX];
    uint64_t consumed, reserved;
    uint64_t ring[RING_BYTES / sizeof(uint64_t)];
    int64_t monotonic_ns, real_ns, tai_offset_ns;

    struct rounds rounds;
    struct backlog backlog;
    struct output *output;
    int64_t watermark_ns;
    uint64_t stamped;
    ARRAY(struct event) events; /* `lost` holds the record's number */
    ARRAY(struct tally_record) others;
    ARRAY(struct doubt) doubts;
};

static struct clock_reading reading_of(const struct bench *bench)
{
    return (struct clock_reading){bench->monotonic_ns, bench->monotonic_ns, bench->real_ns,
                                  bench->real_ns + bench->tai_offset_ns, false};
}

static struct bench *bench_new(int64_t offset_ns)
{
    struct bench *bench = NEW(struct bench);
    struct probe_memory memory = {&bench->settings, bench->targets,         &bench->consumed,
                                  &bench->reserved, (uint8_t *)bench->ring, RING_BYTES};

    bench->real_ns = START_NS;
    bench->tai_offset_ns = 37 * SECOND;

    struct clock_reading reading = reading_of(bench);

    rounds_start(&bench->rounds, &memory, offset_ns, &reading);
    bench->output = output_new(bench->settings.epoch_ns);
    return bench;
}

static void bench_free(struct bench *bench)
{
    backlog_free(&bench->backlog);
    output_free(bench->output);
    ARRAY_FREE(bench->events);
    ARRAY_FREE(bench->others);
    ARRAY_FREE(bench->doubts);
    free(bench);
}

static void pass(struct bench *bench, int64_t duration_ns)
{
    bench->monotonic_ns += duration_ns;
    bench->real_ns += duration_ns;
}

static int64_t probe_time(const struct bench *bench)
{
    return bench->real_ns + bench->tai_offset_ns + bench->settings.tai_to_stamp_ns;
}

static uint64_t *reserve(struct bench *bench)
{
    uint64_t *slot = &bench->ring[bench->reserved / sizeof(uint64_t)];

    *slot = sizeof(struct numbered) | (uint64_t)BPF_RINGBUF_BUSY_BIT;
    bench->reserved += BPF_RINGBUF_HDR_SZ + sizeof(struct numbered);
    return slot;
}

static void stamp(struct bench *bench, uint64_t *slot, uint32_t target)
{
    uint64_t physical = hlc_pack(bench->settings.epoch_ns, probe_time(bench), 0);
    __u64 *hlc = &bench->targets[target].hlc;

    *hlc = physical > *hlc ? physical : *hlc + 1;
    *(struct numbered *)(slot + 1) = (struct numbered){
        {sizeof(struct numbered), RECORD_VALUES, target, {probe_time(bench), *hlc}}, bench->stamped++};
}

static void submit(uint64_t *slot)
{
    *slot &= ~(uint64_t)BPF_RINGBUF_BUSY_BIT;
}

static void hit(struct bench *bench, uint32_t target)
{
    uint64_t *slot = reserve(bench);

    stamp(bench, slot, target);
    submit(slot);
}

static void deliver(struct bench *bench, const struct record_header *record)
{
    assert_true(record->stamp.t_ns >= bench->watermark_ns);
    if (record->kind == RECORD_VALUES) {
        output_event(bench->output, record->target, &record->stamp)->lost =
            ((const struct numbered *)record)->number;
        return;
    }
    ARRAY_PUSH(bench->others, (struct tally_record){0});
    memcpy(&ARRAY_LAST(bench->others), record, record->size);
}

/* Runs a round, and holds its batch to the promises of a source. */
static void run_round(struct bench *bench)
{
    struct clock_reading reading = reading_of(bench);
    struct chunk *chunk = NEW(struct chunk);
    struct batch batch;

    rounds_collect(&bench->rounds, &reading, chunk);
    rounds_seal(&bench->rounds, &reading, chunk);

    int64_t watermark_ns = chunk->watermark_ns;

    ARRAY_FOR_EACH (doubt, chunk->doubts) {
        assert_true(doubt->from_ns >= bench->watermark_ns);
        ARRAY_PUSH(bench->doubts, *doubt);
    }
    backlog_add(&bench->backlog, chunk);
    output_begin(bench->output);
    for (const struct record_header *record; (record = backlog_first(&bench->backlog, watermark_ns));) {
        deliver(bench, record);
        backlog_drop_first(&bench->backlog);
    }
    backlog_tidy(&bench->backlog);
    output_finish(bench->output, watermark_ns, &batch);
    for (size_t i = 0; i < batch.event_count; i++) {
        assert_true(!bench->events.count || batch.events[i].order_ns >= ARRAY_LAST(bench->events).order_ns);
        assert_true(batch.events[i].hlc.l >= batch.events[i].order_ns);
        ARRAY_PUSH(bench->events, batch.events[i]);
    }
    assert_true(batch.watermark_ns >= bench->watermark_ns);
    bench->watermark_ns = batch.watermark_ns;
}

/* One hit a millisecond, and a round every ten. */
static void run_steadily(struct bench *bench, int rounds)
{
    for (int round = 0; round < rounds; round++) {
        int64_t before_ns = bench->watermark_ns;

        for (int i = 0; i < 10; i++) {
            hit(bench, 1);
            pass(bench, MILLISECOND);
        }
        run_round(bench);
        assert_true(bench->watermark_ns > before_ns);
    }
}

static void assert_all_came_in_order(const struct bench *bench)
{
    struct event last[4] = {0};

    assert_int_equal(bench->events.count, bench->stamped);
    ARRAY_FOR_EACH (event, bench->events) {
        struct event *before = &last[event->process];

        assert_true(!before->flags || (event->lost > before->lost && stamp_before(before->hlc, event->hlc)));
        *before = *event;
    }
}

TEST(stamps_are_real_time_plus_the_offset)
{
    struct bench *bench = bench_new(-3 * MILLISECOND);

    run_steadily(bench, 1);
    assert_int_equal(bench->events.items[0].t_ns, START_NS - 3 * MILLISECOND);
    assert_int_equal(bench->events.items[0].hlc.l, START_NS - 3 * MILLISECOND);
    assert_int_equal(bench->doubts.count, 0);
    bench_free(bench);
}

TEST(the_watermark_waits_for_a_probe_that_was_preempted)
{
    struct bench *bench = bench_new(0);
    uint64_t *slow = reserve(bench);

    stamp(bench, slow, 1);
    for (int i = 0; i < 3; i++) {
        pass(bench, SECOND);
        hit(bench, 2);
        run_round(bench);
    }
    assert_int_equal(bench->watermark_ns, START_NS);
    submit(slow);
    pass(bench, SECOND);
    run_round(bench);
    assert_int_equal(bench->events.items[0].t_ns, START_NS);
    assert_all_came_in_order(bench);
    bench_free(bench);
}

TEST(the_watermark_rises_when_every_round_ends_at_an_unfinished_record)
{
    struct bench *bench = bench_new(0);

    for (int i = 0; i < 10; i++) {
        uint64_t *slot = reserve(bench);

        pass(bench, SECOND);
        run_round(bench);
        stamp(bench, slot, 1);
        submit(slot);
    }
    assert_true(bench->watermark_ns > START_NS + 8 * SECOND);
    bench_free(bench);
}

TEST(threads_that_overtake_one_another_are_delivered_in_stamp_order)
{
    for (uint64_t seed = 0; seed < 20; seed++) {
        struct bench *bench = bench_new(0);
        struct rng rng = {seed};
        struct {
            uint64_t *slot;
            int phase;
        } threads[6] = {0};

        for (int step = 0; step < 20000 + 12; step++) {
            size_t n = step < 20000 ? rng_below(&rng, COUNT_OF(threads)) : step % COUNT_OF(threads);

            if (threads[n].phase == 0 && step >= 20000)
                continue;
            if (threads[n].phase == 0)
                threads[n].slot = reserve(bench);
            else if (threads[n].phase == 1)
                stamp(bench, threads[n].slot, 1 + n % 3);
            else
                submit(threads[n].slot);
            threads[n].phase = (threads[n].phase + 1) % 3;
            pass(bench, rng_chance(&rng, 0.5) ? 0 : (int64_t)rng_below(&rng, 50 * MICROSECOND));
            if (rng_chance(&rng, 0.02))
                run_round(bench);
        }
        pass(bench, SECOND);
        run_round(bench);
        assert_all_came_in_order(bench);
        bench_free(bench);
    }
}

static struct bench *run_across(int64_t step_ns, int64_t tai_change_ns)
{
    struct bench *bench = bench_new(0);

    run_steadily(bench, 5);
    hit(bench, 1);
    pass(bench, MILLISECOND);
    bench->real_ns += step_ns;
    bench->tai_offset_ns += tai_change_ns;
    run_steadily(bench, 300);
    assert_all_came_in_order(bench);
    assert_int_equal(bench->doubts.count, 1);
    assert_int_equal(bench->doubts.items[0].cause, DOUBT_CLOCK_STEP);
    assert_true(bench->doubts.items[0].from_ns <= START_NS + 51 * MILLISECOND);

    /* Past the doubt, both stamps of each event are the clock's again. */
    ARRAY_FOR_EACH (event, bench->events) {
        if (event->t_ns <= bench->doubts.items[0].to_ns)
            continue;
        assert_int_equal(event->t_ns, START_NS + (int64_t)event->lost * MILLISECOND + step_ns);
        assert_int_equal(event->hlc.l, event->t_ns);
    }
    assert_true(ARRAY_LAST(bench->events).t_ns > bench->doubts.items[0].to_ns);
    return bench;
}

TEST(a_step_back_is_a_doubt_and_time_goes_on)
{
    struct bench *bench = run_across(-SECOND, 0);

    assert_contains(bench->doubts.items[0].text, "back by 1 s");
    bench_free(bench);
    bench_free(run_across(-3 * MILLISECOND, 0));
}

TEST(a_step_forward_is_a_doubt_over_the_time_that_it_skipped)
{
    struct bench *bench = run_across(3600 * SECOND, 0);

    assert_contains(bench->doubts.items[0].text, "forward");
    assert_true(bench->doubts.items[0].to_ns >= START_NS + 3600 * SECOND);
    bench_free(bench);
}

TEST(a_new_tai_offset_or_a_leap_second_does_not_throw_the_stamps)
{
    bench_free(run_across(0, 37 * SECOND));
    bench_free(run_across(0, -37 * SECOND));
    bench_free(run_across(-SECOND, SECOND));
}

TEST(a_step_that_was_undone_is_a_doubt_but_a_slow_reading_is_none)
{
    struct clock_reading first = {0, 100, START_NS, START_NS, false};
    struct clock_reading slow = {SECOND, 2 * SECOND, START_NS + SECOND + 500, START_NS + SECOND + 600, false};
    struct clock_reading set = {3 * SECOND, 3 * SECOND, START_NS + 3 * SECOND, START_NS + 3 * SECOND, true};
    struct timeline timeline;
    struct doubt doubt;

    timeline_start(&timeline, 0, &first);
    assert_false(timeline_observe(&timeline, &slow, &doubt));
    assert_true(timeline_observe(&timeline, &set, &doubt));
    assert_contains(doubt.text, "was set");
}

TEST(losses_and_an_exit_that_missed_the_ring_come_in_their_places)
{
    struct bench *bench = bench_new(0);
    struct target *target = &bench->targets[2];

    *target =
        (struct target){.id = 2, .lost = {7, START_NS + 100, START_NS + 900}, .missed = 1U << RECORD_EXIT};
    target->life[RECORD_EXIT - RECORD_FORK].t_ns = START_NS + 1000;
    bench->settings.alarms++;
    run_steadily(bench, 2);
    assert_int_equal(bench->others.count, 2);
    assert_int_equal(bench->others.items[0].header.kind, RECORD_LOST);
    assert_int_equal(bench->others.items[0].count, 7);
    assert_int_equal(bench->others.items[0].header.stamp.t_ns, START_NS + 100);
    assert_int_equal(bench->others.items[0].last_ns, START_NS + 900);
    assert_int_equal(bench->others.items[1].header.kind, RECORD_EXIT);
    assert_int_equal(bench->others.items[1].header.stamp.t_ns, START_NS + 1000);
    bench_free(bench);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(stamps_are_real_time_plus_the_offset),
        cmocka_unit_test(the_watermark_waits_for_a_probe_that_was_preempted),
        cmocka_unit_test(the_watermark_rises_when_every_round_ends_at_an_unfinished_record),
        cmocka_unit_test(threads_that_overtake_one_another_are_delivered_in_stamp_order),
        cmocka_unit_test(a_step_back_is_a_doubt_and_time_goes_on),
        cmocka_unit_test(a_step_forward_is_a_doubt_over_the_time_that_it_skipped),
        cmocka_unit_test(a_new_tai_offset_or_a_leap_second_does_not_throw_the_stamps),
        cmocka_unit_test(a_step_that_was_undone_is_a_doubt_but_a_slow_reading_is_none),
        cmocka_unit_test(losses_and_an_exit_that_missed_the_ring_come_in_their_places),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
