/* What trace lines give must not depend on their order, on how much of them is spooled, or on which parser
 * reads them. */
#include "support/unit.h"

#include "base/rng.h"
#include "support/transcript.h"
#include "trace/lines/lines.h"

#include <inttypes.h>

struct line {
    char *json;
    char *expected; /* as a transcript has it */
};

struct story {
    ARRAY(struct line) lines; /* in the order of time */
};

enum {
    PROCESSES = 7
};

static char *id_of(size_t message)
{
    /* A few prefixes that are numbered, and more than can be. */
    return message % 3 ? xasprintf("m%zu", message) : xasprintf("%" PRIx64 "x", hash_mix(message));
}

static struct story random_story(uint64_t seed, size_t count)
{
    struct rng rng = {seed};
    struct story story = {0};
    size_t *received = NEW_ARRAY(size_t, count), *receives = NEW_ARRAY(size_t, count);

    for (size_t i = 0; i < count; i++)
        receives[received[i] = rng_chance(&rng, 0.1) ? 1 : rng_below(&rng, count)]++;
    for (size_t i = 0; i < count; i++) {
        unsigned process = (unsigned)rng_below(&rng, PROCESSES);
        char *send = id_of(i), *receive = id_of(received[i]);
        char *times = receives[i] ? xasprintf(" x%zu", receives[i]) : xstrdup("");
        int value = (int)rng_next(&rng);

        ARRAY_PUSH(
            story.lines,
            (struct line){xasprintf("{\"proc\":\"p%u\",\"t\":%zu,\"set\":{\"v\":%d,\"k\":{\"%s\":\"%s\"}},"
                                    "\"send\":\"%s\",\"recv\":\"%s\"}\n",
                                    process, i, value, send, receive, send, receive),
                          xasprintf("%zu p%u t=%zu v=%d k[%s]='%s' recv %s send %s%s\n", i, process, i, value,
                                    send, receive, receive, send, times)});
        free(send);
        free(receive);
        free(times);
    }
    free(received);
    free(receives);
    return story;
}

static void story_free(struct story *story)
{
    ARRAY_FOR_EACH (line, story->lines) {
        free(line->json);
        free(line->expected);
    }
    ARRAY_FREE(story->lines);
}

static char *joined(const struct story *story, bool expected)
{
    struct bytes text = {0};

    ARRAY_FOR_EACH (line, story->lines) {
        const char *part = expected ? line->expected : line->json;

        bytes_add(&text, part, strlen(part));
    }
    bytes_add(&text, "", 1);
    return (char *)text.items;
}

static void shuffle(struct story *story, uint64_t seed)
{
    struct rng rng = {seed};

    for (size_t i = story->lines.count; i > 1; i--) {
        struct line *other = &story->lines.items[rng_below(&rng, i)], kept = *other;

        *other = story->lines.items[i - 1];
        story->lines.items[i - 1] = kept;
    }
}

/* The events, or the error. Pieces of one byte never hold a whole line, so yajl reads them all. */
static char *outcome(const char *text, size_t piece_size, size_t memory)
{
    struct catalog catalog = {0};
    struct lines *lines = lines_new(&catalog, memory);
    struct bytes piece = {0};
    struct error error;
    size_t left = strlen(text);
    char *result;
    int status = 0;

    lines_begin_file(lines, "file");
    while (left && !status) {
        size_t size = left < piece_size ? left : piece_size;

        bytes_add(&piece, text, size);
        text += size;
        left -= size;
        status = lines_feed(lines, &piece, !left, &error);
    }
    if (status || lines_finish(lines, &error)) {
        /* What is quoted after this depends on where a piece ends. */
        const char *near = strstr(error.text, " near ");

        result = xstrndup(error.text, near ? (size_t)(near - error.text) : strlen(error.text));
    } else {
        struct transcript first = transcript_of_source(lines_source(lines), &catalog);

        lines_rewind(lines);

        struct transcript second = transcript_of_source(lines_source(lines), &catalog);

        assert_transcripts_equal(&first, &second);
        result = xstrdup(first.events);
        transcript_free(&first);
        transcript_free(&second);
    }
    ARRAY_FREE(piece);
    lines_free(lines);
    catalog_free(&catalog);
    return result;
}

static void assert_outcome(const struct story *story, size_t memory, const char *expected)
{
    char *text = joined(story, false), *got = outcome(text, 4096, memory);

    assert_string_equal(got, expected);
    free(got);
    free(text);
}

TEST(neither_order_nor_spooling_changes_the_events)
{
    for (uint64_t seed = 0; seed < 3; seed++) {
        struct story story = random_story(seed, 6000);
        char *expected = joined(&story, true);

        for (int shuffled = 0; shuffled < 2; shuffled++) {
            assert_outcome(&story, 0, expected);
            assert_outcome(&story, 100000, expected);
            assert_outcome(&story, LINES_MEMORY, expected);
            shuffle(&story, seed);
        }
        free(expected);
        story_free(&story);
    }
}

TEST(without_a_folder_to_spool_to_it_is_all_held)
{
    struct story story = random_story(1, 2000);
    char *expected = joined(&story, true);

    setenv("TMPDIR", "/dev/null/none", 1);
    assert_outcome(&story, 0, expected);
    unsetenv("TMPDIR");
    free(expected);
    story_free(&story);
}

static void append(struct story *story, const char *json)
{
    ARRAY_PUSH(story->lines, (struct line){xstrdup(json), xstrdup("")});
}

TEST(the_first_id_to_be_sent_again_is_the_error_however_far_back_it_was_sent)
{
    const char *expected =
        "file:5001: message 'm1' is sent twice, here and at file:2; give each send its own id";
    struct story story = random_story(1, 5000);

    for (size_t i = 1; i < 100; i++) {
        char *id = id_of(i), *json = xasprintf("{\"proc\":\"q\",\"t\":0,\"send\":\"%s\"}\n", id);

        append(&story, json);
        free(json);
        free(id);
    }
    assert_outcome(&story, 0, expected);
    append(&story, "not JSON\n");
    assert_outcome(&story, 0, expected);
    story_free(&story);
}

TEST(the_short_cut_reads_what_yajl_does_and_passes_nothing_that_it_refuses)
{
    static const char *const lines[] = {
        "{\"proc\":\"p\",\"t\":1700000000123456789,\"set\":{\"v\":-10,\"w\":true,\"held\":{\"a "
        "b\":\"x\"}},\"send\":20}",
        "{ \"proc\": 7, \"hlc\": [ 10, 0 ], \"x\": [[], {}, null, false], \"recv\": \"a long id, past 16 "
        "bytes\" }\r",
    };
    static const char marks[] = "{}[]\",:-+.eE01 \t\r\n\\u\x7f\x01\xc3\xa9tfn/";
    struct rng rng = {1};
    size_t read = 0;

    for (int round = 0; round < 6000; round++) {
        char *text =
            xasprintf("{\"proc\":\"first\",\"t\":0}\n%s\n{\"proc\":\"last\",\"t\":0}\n", lines[round % 2]);
        char *line = strchr(text, '\n') + 1;

        for (int changes = 1 + round % 3 / 2; changes--;) {
            char *at = line + rng_below(&rng, strlen(lines[round % 2]));

            if (rng_chance(&rng, 0.3))
                memmove(at, at + 1, strlen(at));
            else
                *at = marks[rng_below(&rng, sizeof(marks) - 1)];
        }

        char *whole = outcome(text, SIZE_MAX, LINES_MEMORY), *bytewise = outcome(text, 1, LINES_MEMORY);

        assert_string_equal(whole, bytewise);
        read += strstr(whole, "0 last t=0") != NULL;
        free(whole);
        free(bytewise);
        free(text);
    }
    assert_in_range(read, 500, 5500);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(neither_order_nor_spooling_changes_the_events),
        cmocka_unit_test(without_a_folder_to_spool_to_it_is_all_held),
        cmocka_unit_test(the_first_id_to_be_sent_again_is_the_error_however_far_back_it_was_sent),
        cmocka_unit_test(the_short_cut_reads_what_yajl_does_and_passes_nothing_that_it_refuses),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
