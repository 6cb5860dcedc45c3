/* Holds the numbering of pipes and Unix sockets to a model that knows who wrote every byte. */
#include "support/unit.h"

#include "base/rng.h"
#include "capture/socket_link.h"
#include "socket_record.h"

enum {
    STEPS = 400,
    SIZE_MAX_BYTES = 6,
    READERS = 3,
    WRITER = 100,
};

enum phase {
    IDLE,
    BEGUN,
    MOVED,
};

struct call {
    enum phase phase;
    uint32_t length;
    uint64_t true_end; /* of the bytes that the target wrote, how many lie at or before its last */
};

struct world {
    struct rng rng;
    struct link link;
    bool ours[STEPS * SIZE_MAX_BYTES];
    size_t written, read;
    struct call writer, readers[READERS];
    unsigned receives, exact;
};

static uint32_t queued(const struct world *world)
{
    return (uint32_t)(world->written - world->read);
}

static uint32_t append(struct world *world, bool ours)
{
    uint32_t length = 1 + (uint32_t)rng_below(&world->rng, SIZE_MAX_BYTES);

    for (uint32_t i = 0; i < length; i++)
        world->ours[world->written++] = ours;
    return length;
}

static uint32_t consume(struct world *world)
{
    uint32_t length = queued(world) ? 1 + (uint32_t)rng_below(&world->rng, queued(world)) : 0;

    world->read += length;
    return length;
}

static void step_writer(struct world *world)
{
    struct call *call = &world->writer;

    if (call->phase == IDLE) {
        assert_int_equal(link_send_begin(&world->link, WRITER, queued(world)), call->true_end);
    } else if (call->phase == BEGUN) {
        call->length = append(world, true);
    } else {
        struct placement sent = link_send_end(&world->link, call->length, queued(world));

        assert_int_equal(sent.position, call->true_end);
        assert_int_equal(sent.length, call->length);
        call->true_end += call->length;
    }
    call->phase = (call->phase + 1) % 3;
}

static void step_reader(struct world *world, uint32_t number)
{
    struct call *call = &world->readers[number];

    if (call->phase == IDLE) {
        link_receive_begin(&world->link, number + 1, queued(world));
    } else if (call->phase == BEGUN) {
        if (!(call->length = consume(world)))
            return;
        call->true_end = 0;
        for (size_t i = 0; i < world->read; i++)
            call->true_end += world->ours[i];
    } else {
        struct placement got = link_receive_end(&world->link, number + 1, call->length, queued(world), false);

        require(got.position + got.length <= call->true_end, "a receive was placed past its last byte");
        world->receives++;
        world->exact += got.length == call->length && got.position + got.length == call->true_end;
    }
    call->phase = (call->phase + 1) % 3;
}

static bool target_is_quiet(const struct world *world)
{
    bool quiet = world->writer.phase == IDLE;

    for (size_t i = 0; i < READERS; i++)
        quiet &= world->readers[i].phase != MOVED;
    return quiet;
}

static struct world *run_world(uint64_t seed, uint32_t readers, bool stranger_reads, bool stranger_writes)
{
    struct world *world = calloc(1, sizeof(*world));

    require(world, "out of memory");
    world->rng.state = seed;
    for (int step = 0; step < STEPS; step++) {
        uint64_t choice = rng_below(&world->rng, 16);

        if (choice == 0 && stranger_reads) {
            consume(world);
        } else if (choice == 1 && stranger_writes && target_is_quiet(world)) {
            /* The next send finds these bytes still queued. */
            append(world, false);
            step_writer(world);
        } else if (choice < 8) {
            step_writer(world);
        } else {
            step_reader(world, (uint32_t)rng_below(&world->rng, readers));
        }
    }
    return world;
}

TEST(one_reader_and_one_writer_are_exact_however_their_calls_interleave)
{
    for (uint64_t seed = 0; seed < 500; seed++) {
        struct world *world = run_world(seed, 1, false, false);

        assert_true(world->receives > 10);
        assert_int_equal(world->exact, world->receives);
        free(world);
    }
}

TEST(a_receive_is_never_placed_past_its_bytes_whoever_shares_the_link)
{
    for (uint64_t seed = 0; seed < 4000; seed++) {
        struct world *world = run_world(seed, 1 + seed % READERS, seed & 4, (seed & 12) == 8);

        assert_true(world->receives > 0);
        free(world);
    }
}

TEST(of_sends_that_overlap_only_the_last_byte_is_claimed)
{
    struct link link = {0};

    link_send_begin(&link, 1, 0);
    link_send_begin(&link, 2, 0);
    assert_int_equal(link_send_end(&link, 10, 15).length, 0);

    struct placement last = link_send_end(&link, 5, 15);

    assert_true(last.weakened);
    assert_int_equal(last.position, 14);
    assert_int_equal(last.length, 1);
    link_send_begin(&link, 1, 15);
    assert_false(link_send_end(&link, 3, 18).weakened);
}

TEST(after_foreign_bytes_a_send_under_way_is_not_trusted)
{
    struct link link = {0};

    link_send_begin(&link, 1, 0);
    link_send_end(&link, 4, 4);
    link_receive_begin(&link, 2, 7);
    link_receive_end(&link, 2, 7, 0, false);

    link_receive_begin(&link, 2, 0);
    link_send_begin(&link, 1, 0);

    struct placement during = link_receive_end(&link, 2, 4, 0, false);

    assert_true(during.position + during.length <= 4);
}

TEST(a_queue_that_could_not_be_measured_gives_no_position)
{
    struct link link = {0};

    link_send_begin(&link, 1, QUEUE_UNKNOWN);
    link_send_end(&link, 4, QUEUE_UNKNOWN);
    link_receive_begin(&link, 2, QUEUE_UNKNOWN);
    assert_int_equal(link_receive_end(&link, 2, 4, QUEUE_UNKNOWN, false).length, 0);
    link_receive_begin(&link, 2, 4);
    assert_int_equal(link_receive_end(&link, 2, 4, 0, false).length, 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_reader_and_one_writer_are_exact_however_their_calls_interleave),
        cmocka_unit_test(a_receive_is_never_placed_past_its_bytes_whoever_shares_the_link),
        cmocka_unit_test(of_sends_that_overlap_only_the_last_byte_is_claimed),
        cmocka_unit_test(after_foreign_bytes_a_send_under_way_is_not_trusted),
        cmocka_unit_test(a_queue_that_could_not_be_measured_gives_no_position),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
