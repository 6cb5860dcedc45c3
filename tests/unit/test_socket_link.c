/* Holds the matching of pipes and Unix sockets to a model that knows which call wrote every byte. */
#include "support/unit.h"

#include "base/rng.h"
#include "capture/socket_link.h"
#include "socket_record.h"

#include <sys/param.h>

enum {
    STEPS = 400,
    CALL_BYTES_MAX = 6,
    READ_BYTES_MAX = 64,
    THREADS_MAX = 3,
    FIRST_READER = 100,
    STRANGER = -1,
};

struct mix {
    uint32_t writers, processes, readers;
    bool fails, unmeasured, stranger_reads, stranger_writes;
    bool is_pipe; /* it has marks and no peeks, and the stranger writes only between the targets' sends */
    bool hasty;   /* a read is placed as soon as it ends */
};

struct send {
    uint64_t position;
    uint32_t target, length;
    bool open;
};

struct read {
    struct link_read known;
    size_t length;
    int senders[READ_BYTES_MAX];
    bool peeks;
};

struct thread {
    bool busy;
    size_t send;
    struct read read;
};

struct world {
    struct mix mix;
    struct rng rng;
    struct link link;
    int sent_by[STEPS * CALL_BYTES_MAX];
    size_t written, taken;
    struct send sends[STEPS];
    struct read reads[STEPS];
    size_t send_count, read_count, placed_count;
    struct thread writers[THREADS_MAX], readers[THREADS_MAX];
    unsigned matched, exact;
};

static struct link_call call_of(struct world *world, uint32_t id, size_t length)
{
    bool unknown = world->mix.unmeasured && !rng_below(&world->rng, 4);

    return (struct link_call){
        .id = id,
        .target = 1 + id % world->mix.processes,
        .t_ns = (int64_t)world->send_count,
        .length = (uint32_t)length,
        .queued = unknown ? QUEUE_UNKNOWN : (uint32_t)(world->written - world->taken),
        .marks = world->mix.is_pipe ? (struct pipe_marks){1 + world->written, unknown ? 0 : 1 + world->taken}
                                    : (struct pipe_marks){0},
    };
}

static uint32_t append(struct world *world, int sender)
{
    uint32_t length = 1 + (uint32_t)rng_below(&world->rng, CALL_BYTES_MAX);

    for (uint32_t i = 0; i < length; i++)
        world->sent_by[world->written++] = sender;
    return length;
}

static void consume(struct world *world, struct read *read)
{
    size_t most = MIN(world->written - world->taken, READ_BYTES_MAX - read->length);

    for (size_t left = most ? 1 + rng_below(&world->rng, most) : 0; left; left--)
        read->senders[read->length++] = world->sent_by[world->taken++];
    if (read->peeks)
        world->taken -= read->length;
}

/* As the matcher does it. */
static int send_holding(const struct world *world, uint64_t position)
{
    for (int i = (int)world->send_count - 1; i >= 0; i--) {
        const struct send *send = &world->sends[i];

        if (send->position <= position) {
            require(send->open || position - send->position < send->length, "placed within no send");
            return i;
        }
    }
    require(false, "placed before every send");
    return 0;
}

static void place_reads(struct world *world)
{
    for (; world->placed_count < world->read_count; world->placed_count++) {
        const struct read *read = &world->reads[world->placed_count];
        struct placement placement = link_place(&world->link, &read->known);
        bool is_true = false;

        if (!placement.length)
            continue;

        int send = send_holding(world, placement.position + placement.length - 1);

        require(!send ||
                    placement.position >= world->sends[send - 1].position + world->sends[send - 1].length,
                "a read's range meets an earlier send, which release 0.1.0 could take for its own");
        for (const int *by = read->senders; by < read->senders + read->length; by++)
            is_true |= *by >= send && world->sends[*by].target == world->sends[send].target;
        require(is_true, "a read was tied to a send, but has no byte of that or of its process's later ones");
        world->matched++;
        world->exact += send == read->senders[read->length - 1];
    }
}

/* A send writes in pieces, between which other calls move their bytes. */
static void step_writer(struct world *world, uint32_t id, bool finish)
{
    struct thread *thread = &world->writers[id];
    struct send *send = &world->sends[thread->send];

    if (!thread->busy) {
        struct link_call call = call_of(world, id, 0);

        thread->send = world->send_count++;
        world->sends[thread->send] =
            (struct send){link_send_begin(&world->link, &call), call.target, 0, true};
        thread->busy = true;
    } else if (finish ||
               (send->length ? rng_below(&world->rng, 4) : world->mix.fails && !rng_below(&world->rng, 3))) {
        struct link_call call = call_of(world, id, send->length);

        link_send_end(&world->link, &call);
        thread->busy = send->open = false;
    } else {
        send->length += append(world, (int)thread->send);
    }
}

/* So does a read, as one with MSG_WAITALL or a recvmmsg does. */
static void step_reader(struct world *world, uint32_t number, bool finish)
{
    struct thread *thread = &world->readers[number];
    struct read *read = &thread->read;
    struct link_call call = call_of(world, FIRST_READER + number, thread->busy ? read->length : 0);

    if (!thread->busy) {
        link_receive_begin(&world->link, &call);
        *thread =
            (struct thread){.busy = true, .read.peeks = !world->mix.is_pipe && !rng_below(&world->rng, 4)};
    } else if (finish || (read->peeks && read->length) ||
               (read->length ? rng_below(&world->rng, 4) : world->mix.fails && !rng_below(&world->rng, 4))) {
        call.peeked = read->peeks;
        read->known = link_receive_end(&world->link, &call);
        if (read->length)
            world->reads[world->read_count++] = *read;
        thread->busy = false;
    } else {
        consume(world, read);
    }
}

/* Leaves no call under way, and the queue measured by one that takes nothing. */
static void settle(struct world *world)
{
    for (uint32_t i = 0; i < THREADS_MAX; i++) {
        if (world->writers[i].busy)
            step_writer(world, i, true);
        if (world->readers[i].busy)
            step_reader(world, i, true);
    }
    step_reader(world, 0, false);
    step_reader(world, 0, true);
    place_reads(world);
}

static void step_stranger(struct world *world)
{
    const struct mix *mix = &world->mix;
    bool may_write = mix->stranger_writes && !(mix->is_pipe && world->link.senders.count);

    if (mix->stranger_reads && !(may_write && rng_below(&world->rng, 2)))
        consume(world, &(struct read){0});
    else if (may_write)
        append(world, STRANGER);
}

static struct world *run_world(uint64_t seed, struct mix mix)
{
    struct world *world = calloc(1, sizeof(*world));

    require(world, "out of memory");
    world->mix = mix;
    world->rng.state = seed;
    for (int step = 0; step < STEPS; step++) {
        uint64_t choice = rng_below(&world->rng, 32);

        if (choice == 0 || (mix.is_pipe && choice == 2))
            step_stranger(world);
        else if (choice == 1)
            settle(world);
        else if (choice < 16)
            step_writer(world, (uint32_t)rng_below(&world->rng, mix.writers), false);
        else
            step_reader(world, (uint32_t)rng_below(&world->rng, mix.readers), false);
        if (mix.hasty)
            place_reads(world);
    }
    settle(world);
    link_free(&world->link);
    return world;
}

TEST(one_reader_and_one_writer_are_exact_however_their_calls_interleave)
{
    for (uint64_t seed = 0; seed < 500; seed++) {
        struct world *world = run_world(seed, (struct mix){1, 1, 1, .fails = seed & 1, .hasty = seed & 2});

        assert_true(world->read_count > 5);
        assert_int_equal(world->exact, world->read_count);
        free(world);
    }
}

static void run_mixes(struct mix mix)
{
    size_t reads = 0, matched = 0;

    for (uint64_t seed = 0; seed < 2700; seed++) {
        mix.writers = 1 + seed % THREADS_MAX;
        mix.processes = 1 + seed / 3 % THREADS_MAX;
        mix.readers = 1 + seed / 9 % THREADS_MAX;
        mix.fails = seed & 1;

        struct world *world = run_world(seed, mix);

        reads += world->read_count;
        matched += world->matched;
        free(world);
    }
    assert_true(matched > reads / 4);
}

TEST(every_edge_is_true_whichever_targets_share_the_link)
{
    run_mixes((struct mix){0});
    run_mixes((struct mix){.hasty = true});
    run_mixes((struct mix){.hasty = true, .unmeasured = true});
}

TEST(every_edge_is_true_beside_an_untraced_process_once_the_calls_have_ended)
{
    run_mixes((struct mix){.stranger_reads = true});
    run_mixes((struct mix){.stranger_writes = true});
}

TEST(every_edge_of_a_pipe_is_true_beside_an_untraced_reader_and_writer)
{
    run_mixes((struct mix){.stranger_reads = true, .stranger_writes = true, .is_pipe = true});
}

static uint64_t send_whole(struct link *link, uint32_t target, uint32_t before, uint32_t after)
{
    uint64_t position = link_send_begin(link, &(struct link_call){target, target, .queued = before});

    link_send_end(link, &(struct link_call){target, target, .length = 4, .queued = after});
    return position;
}

static struct placement read_whole(struct link *link, uint32_t length, uint32_t before, uint32_t after)
{
    link_receive_begin(link, &(struct link_call){FIRST_READER, .queued = before});

    struct link_read read =
        link_receive_end(link, &(struct link_call){FIRST_READER, .length = length, .queued = after});

    return link_place(link, &read);
}

TEST(after_foreign_bytes_a_send_under_way_is_not_trusted)
{
    struct link link = {0};

    send_whole(&link, 1, 0, 4);
    read_whole(&link, 7, 7, 0);
    link_send_begin(&link, &(struct link_call){1, 1, .queued = 0});
    assert_int_equal(read_whole(&link, 4, 0, 0).length, 0);
    link_free(&link);
}

TEST(a_queue_that_could_not_be_measured_gives_no_position)
{
    struct link link = {0};

    send_whole(&link, 1, QUEUE_UNKNOWN, QUEUE_UNKNOWN);
    assert_int_equal(read_whole(&link, 4, QUEUE_UNKNOWN, QUEUE_UNKNOWN).length, 0);
    link_free(&link);
}

static struct placement read_datagram(struct link *link, uint32_t inode)
{
    struct link_read read =
        link_receive_datagram(link, &(struct link_call){FIRST_READER, .length = 4}, inode);

    return link_place(link, &read);
}

TEST(two_sockets_that_had_one_name_are_never_given_each_others_later_datagram)
{
    struct link link = {.kind = LINK_DATAGRAMS_BY_NAME};
    uint64_t first = send_whole(&link, 1, 0, QUEUE_UNKNOWN);

    send_whole(&link, 1, QUEUE_UNKNOWN, QUEUE_UNKNOWN);
    for (uint32_t inode = 8; inode <= 9; inode++) {
        struct placement placement = read_datagram(&link, inode);

        assert_true(placement.length && placement.weakened);
        assert_int_equal(placement.position, first);
    }

    uint64_t third = send_whole(&link, 1, 0, QUEUE_UNKNOWN);

    assert_int_equal(read_datagram(&link, 8).position, third);
    link_free(&link);
}

TEST(sends_that_have_been_read_are_forgotten_while_another_reader_waits)
{
    struct link link = {0};

    link_receive_begin(&link, &(struct link_call){.id = FIRST_READER + 1});
    for (int i = 0; i < 1000; i++) {
        uint64_t position = send_whole(&link, 1 + i % 2, 0, 4);

        assert_int_equal(read_whole(&link, 4, 4, 0).position, position);
        assert_in_range(RING_COUNT(link.sends), 0, 2);
    }
    link_free(&link);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_reader_and_one_writer_are_exact_however_their_calls_interleave),
        cmocka_unit_test(every_edge_is_true_whichever_targets_share_the_link),
        cmocka_unit_test(every_edge_is_true_beside_an_untraced_process_once_the_calls_have_ended),
        cmocka_unit_test(every_edge_of_a_pipe_is_true_beside_an_untraced_reader_and_writer),
        cmocka_unit_test(after_foreign_bytes_a_send_under_way_is_not_trusted),
        cmocka_unit_test(a_queue_that_could_not_be_measured_gives_no_position),
        cmocka_unit_test(two_sockets_that_had_one_name_are_never_given_each_others_later_datagram),
        cmocka_unit_test(sends_that_have_been_read_are_forgotten_while_another_reader_waits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
