/* Keys and strings where a reader has missed some of a recording: it must hold what the writer held. */
#include "support/unit.h"

#include "base/nanos.h"
#include "base/rng.h"
#include "trace/input.h"
#include "trace/output.h"
#include "trace/recording/block.h"
#include "trace/recording/encoder.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    PROCESSES = 2,
    KEYS_MAX = 10000,
    PLAIN = KEYS_MAX, /* the slot of the variable without keys */
};

static const char *const words[] = {"", "leader", "7"};

/* A string is minus its number, from 1. */
struct values {
    int8_t of[PROCESSES][KEYS_MAX + 1];
};

struct writing {
    struct block_sink sink;
    struct catalog catalog;
    struct encoder *encoder;
    struct rng rng;
    int64_t now_ns;
    struct values values;
    struct bytes bytes;
    bool dropping;
};

static void apply(struct values *values, const struct event *event)
{
    for (size_t i = 0; i < event->assignment_count; i++) {
        const struct assignment *each = &event->assignments[i];
        int8_t *value = &values->of[event->process][each->key ? strtol(each->key, NULL, 10) : PLAIN];

        *value = (int8_t)each->value;
        for (int word = 0; each->text && word < (int)COUNT_OF(words); word++)
            if (!strcmp(each->text, words[word]))
                *value = (int8_t)(-1 - word);
    }
    if (event->flags & EVENT_EXIT)
        memset(values->of[event->process], 0, sizeof(values->of[0]));
}

static int put_block(struct block_sink *sink, const uint8_t *block, size_t size, struct error *error)
{
    struct writing *writing = CONTAINER_OF(sink, struct writing, sink);

    (void)error;
    if (!writing->dropping)
        bytes_add(&writing->bytes, block, size);
    return 0;
}

static void add(struct writing *writing, uint32_t process, uint16_t flags,
                const struct assignment *assignment)
{
    struct event event = {.order_ns = ++writing->now_ns, .process = process, .site = ID_NONE};
    struct error error;

    event.t_ns = event.order_ns;
    event.flags = flags | EVENT_HAS_T;
    event.assignments = assignment;
    event.assignment_count = assignment != NULL;
    apply(&writing->values, &event);
    assert_ok(
        encoder_add(writing->encoder, &(struct batch){&event, 1, .watermark_ns = event.order_ns}, &error),
        &error);
}

static struct writing *writing_new(uint64_t seed)
{
    struct writing *writing = NEW(struct writing);
    struct catalog *catalog = &writing->catalog;
    struct error error;

    writing->sink.put = put_block;
    writing->rng.state = seed;
    writing->encoder = encoder_new(catalog, 1, &writing->sink);
    assert_ok(catalog_add_recorder(catalog, &(struct recorder){.uid = 1, .host = "h"}, &error), &error);
    assert_ok(catalog_add_variable(catalog, "role", 4, &error), &error);
    assert_ok(catalog_add_variable(catalog, "held", 4, &error), &error);
    catalog_add_kinds(catalog, 0, VARIABLE_PLAIN | VARIABLE_TEXT);
    catalog_add_kinds(catalog, 1, VARIABLE_KEYED | VARIABLE_TEXT);
    for (uint32_t i = 0; i < PROCESSES; i++) {
        struct process process = {.given_name = i ? "b" : "a", .serial = i, .clocks = EVENT_HAS_T};

        assert_ok(catalog_add_process(catalog, &process, &error), &error);
        catalog_declare(catalog, i, 0);
        catalog_declare(catalog, i, 1);
        add(writing, i, EVENT_START, NULL);
    }
    return writing;
}

static void set(struct writing *writing, uint32_t process, int slot, int value)
{
    char key[64];

    snprintf(key, sizeof(key), "%d is the number of this lock", slot);
    add(writing, process, 0,
        &(struct assignment){value < 0 ? 0 : value, slot != PLAIN, slot == PLAIN ? NULL : key,
                             value < 0 ? words[-1 - value] : NULL});
}

/* Writes one block or more. */
static void stir(struct writing *writing, int keys, int events)
{
    struct rng *rng = &writing->rng;
    struct error error;

    while (events--)
        set(writing, (uint32_t)rng_below(rng, PROCESSES),
            rng_chance(rng, 0.1) ? PLAIN : (int)rng_below(rng, keys),
            rng_chance(rng, 0.3) ? 0 : (int)rng_below(rng, 7) - 3);
    assert_ok(encoder_flush(writing->encoder, &error), &error);
}

/* Ends the recording, and returns how many doubts reading it gave. */
static size_t assert_read_as_written(struct writing *writing)
{
    int fd = memfd_create("trace", MFD_CLOEXEC);
    struct values *read = NEW(struct values);
    struct catalog catalog = {0};
    struct input *input;
    struct error error;
    struct batch batch;
    size_t doubts = 0;
    char path[32];

    assert_ok(encoder_finish(writing->encoder, &error), &error);
    assert_true(output_write_fully(fd, writing->bytes.items, writing->bytes.count));
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    assert_ok(input_open((const char *[]){path}, 1, INPUT_WHOLE, &catalog, &input, &error), &error);
    while (source_read(input_source(input, 0), &batch, &error) == SOURCE_BATCH) {
        doubts += batch.doubt_count;
        for (size_t i = 0; i < batch.event_count; i++) {
            assert_in_range(batch.events[i].assignment_count, 0, EVENT_ASSIGNMENTS_MAX);
            apply(read, &batch.events[i]);
        }
    }
    assert_memory_equal(read, &writing->values, sizeof(*read));
    for (size_t i = 0; i < PROCESSES && !doubts; i++)
        assert_true(catalog.processes.items[i].outset.absent &&
                    catalog.processes.items[i].outset.starts == 1);
    input_free(input);
    catalog_free(&catalog);
    close(fd);
    free(read);
    encoder_free(writing->encoder);
    catalog_free(&writing->catalog);
    ARRAY_FREE(writing->bytes);
    free(writing);
    return doubts;
}

/* The last has more keys than one event, or one block, can hold. */
static int keys_for(uint64_t seed)
{
    return seed == 40 ? KEYS_MAX : 1 + (int)seed;
}

TEST(after_a_gap_keys_that_were_cleared_in_it_are_cleared)
{
    for (uint64_t seed = 0; seed <= 40; seed++) {
        struct writing *writing = writing_new(seed);
        int keys = keys_for(seed);

        stir(writing, keys, 4 * keys);
        writing->dropping = true;
        stir(writing, keys, 4 * keys);
        if (seed % 4 == 1)
            add(writing, 0, EVENT_EXIT, NULL);
        stir(writing, keys, 0);
        writing->dropping = false;
        stir(writing, keys, (int)seed % 3);
        assert_true(assert_read_as_written(writing) > 0);
    }
}

TEST(a_later_file_alone_starts_from_the_keys_then_held)
{
    for (uint64_t seed = 0; seed <= 40; seed++) {
        struct writing *writing = writing_new(seed);
        struct error error;

        stir(writing, keys_for(seed), 6 * keys_for(seed));
        assert_ok(encoder_pause(writing->encoder, &error), &error);
        writing->bytes.count = 0;
        stir(writing, keys_for(seed), 2);
        assert_int_equal(assert_read_as_written(writing), 0);
    }
}

TEST(a_state_forgets_the_keys_that_are_0_again)
{
    struct writing *writing = writing_new(0);
    struct error error;

    for (int key = 0; key < KEYS_MAX; key++) {
        set(writing, 0, key, 1);
        set(writing, 0, key ? key - 1 : PLAIN, 0);
    }
    assert_ok(encoder_pause(writing->encoder, &error), &error);
    writing->bytes.count = 0;
    stir(writing, 1, 0);
    assert_in_range(writing->bytes.count, 1, 500);
    assert_int_equal(assert_read_as_written(writing), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(after_a_gap_keys_that_were_cleared_in_it_are_cleared),
        cmocka_unit_test(a_later_file_alone_starts_from_the_keys_then_held),
        cmocka_unit_test(a_state_forgets_the_keys_that_are_0_again),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
