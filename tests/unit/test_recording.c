#include "support/unit.h"

#include "base/hash.h"
#include "base/nanos.h"
#include "support/sample.h"
#include "support/transcript.h"
#include "trace/lines/lines.h"
#include "trace/recording/decoder.h"
#include "trace/recording/entries.h"

#include <inttypes.h>
#include <stdio.h>

typedef struct source *sampler(struct catalog *catalog);

static struct source *some_traffic(struct catalog *catalog)
{
    return sample_of_traffic(catalog, 12, 1000);
}

static struct source *many_connections(struct catalog *catalog)
{
    return sample_of_traffic(catalog, 300, 2);
}

static struct transcript original(sampler *make)
{
    struct catalog catalog = {0};
    struct source *source = make(&catalog);
    struct transcript transcript = transcript_of_source(source, &catalog);

    source_free(source);
    catalog_free(&catalog);
    return transcript;
}

static struct bytes recorded(sampler *make, bool flush)
{
    struct catalog catalog = {0};
    struct bytes bytes = sample_encode(make(&catalog), &catalog, flush);

    catalog_free(&catalog);
    return bytes;
}

/* Frees the bytes. */
static struct transcript read_back(struct bytes bytes)
{
    struct transcript transcript;
    struct error error;

    assert_ok(transcript_of_bytes(bytes.items, bytes.count, &transcript, &error), &error);
    ARRAY_FREE(bytes);
    return transcript;
}

static void assert_is_original(struct transcript read, sampler *make)
{
    struct transcript expected = original(make);

    assert_transcripts_equal(&read, &expected);
    transcript_free(&expected);
    transcript_free(&read);
}

struct extent {
    size_t start, end;
    struct block block; /* without its bytes */
};

/* The nth block of a type, from 0. */
static struct extent find_block(const struct bytes *bytes, enum block_type type, int nth)
{
    struct block_finder finder = {0};
    struct extent extent = {0};
    struct error error;

    block_finder_feed(&finder, bytes->items, bytes->count);
    do {
        extent.start = finder.offset;
        require(block_finder_next(&finder, &extent.block, &error) == 1, "there is no such block");
    } while (extent.block.type != type || nth--);
    extent.end = finder.offset;
    block_finder_free(&finder);
    return extent;
}

/* Replaces [start, end) with the other bytes. */
static void splice(struct bytes *bytes, size_t start, size_t end, const uint8_t *other, size_t size)
{
    struct bytes result = {0};

    bytes_add(&result, bytes->items, start);
    bytes_add(&result, other, size);
    bytes_add(&result, bytes->items + end, bytes->count - end);
    ARRAY_FREE(*bytes);
    *bytes = result;
}

static void replace_block(struct bytes *bytes, struct extent extent, const struct bytes *payload)
{
    ZSTD_CCtx *compressor = ZSTD_createCCtx();
    struct bytes block = {0};

    extent.block.flags &= ~BLOCK_COMPRESSED;
    block_pack(extent.block, payload, compressor, &block);
    splice(bytes, extent.start, extent.end, block.items, block.count);
    ARRAY_FREE(block);
    ZSTD_freeCCtx(compressor);
}

/* Changes one byte of the first header, and mends its checksum. */
static void forge_header(struct bytes *bytes, size_t offset, uint8_t value)
{
    bytes->items[offset] = value;

    uint32_t sum = htole32((uint32_t)hash_bytes(bytes->items, BLOCK_HEADER_SIZE - sizeof(sum)));

    memcpy(bytes->items + BLOCK_HEADER_SIZE - sizeof(sum), &sum, sizeof(sum));
}

static void assert_not_clean(const uint8_t *bytes, size_t size, const char *how, size_t at)
{
    struct transcript transcript;
    struct error error;

    if (transcript_of_bytes(bytes, size, &transcript, &error))
        return;
    require(strstr(transcript.doubts, "damaged - ") || strstr(transcript.doubts, "broken_off - "),
            "a recording %s at byte %zu reads as whole", how, at);
    transcript_free(&transcript);
}

TEST(every_kind_of_content_comes_back_as_it_went_in)
{
    assert_is_original(read_back(recorded(sample_of_everything, true)), sample_of_everything);
    assert_is_original(read_back(recorded(sample_of_everything, false)), sample_of_everything);
    assert_is_original(read_back(recorded(many_connections, false)), many_connections);
}

TEST(the_sample_of_version_1_opens_whole)
{
    struct transcript transcript;
    struct error error;

    assert_ok(transcript_of_files((const char *[]){"tests/samples/version1.hlct"}, 1, &transcript, &error),
              &error);
    assert_int_equal(transcript.event_count, 20);
    assert_contains(transcript.catalog, "process a@db-2 1/0");
    assert_is_original(transcript, sample_of_everything);
}

TEST(what_the_format_has_gained_comes_back_and_its_sample_opens_whole)
{
    struct transcript expected = original(sample_of_additions);
    struct transcript read[3] = {read_back(recorded(sample_of_additions, true)),
                                 read_back(recorded(sample_of_additions, false))};
    struct error error;

    assert_ok(transcript_of_files((const char *[]){"tests/samples/version1-keys.hlct"}, 1, &read[2], &error),
              &error);
    assert_contains(expected.events,
                    "start count=3 role='leader' held[orders]=-5 held[7]='leader' held[]=''");
    assert_contains(expected.events, "origins 4294967295/77");
    assert_contains(expected.coverage, "outset c absent 1 starts 1 launched 1 identity abcdef0123456789");
    assert_contains(expected.coverage, "probe count=arg0@serve 1 0\nnotice 0 serve may be inlined\nnotice 1");
    for (size_t i = 0; i < COUNT_OF(read); i++) {
        assert_transcripts_equal(&read[i], &expected);
        assert_string_equal(read[i].coverage, expected.coverage);
        transcript_free(&read[i]);
    }
    transcript_free(&expected);
}

/* One letter for each block of events or of a state: a capital if it is essential. */
static void assert_blocks(struct bytes bytes, const char *expected)
{
    struct block_finder finder = {0};
    struct bytes letters = {0};
    struct block block;
    struct error error;

    block_finder_feed(&finder, bytes.items, bytes.count);
    while (block_finder_next(&finder, &block, &error) == 1) {
        assert_int_equal(!!(block.flags & BLOCK_ESSENTIAL), block.type > BLOCK_END);
        if ("    es  ES"[block.type] != ' ')
            bytes_add(&letters, &"    es  ES"[block.type], 1);
    }
    bytes_add(&letters, "", 1);
    assert_string_equal((char *)letters.items, expected);
    block_finder_free(&finder);
    ARRAY_FREE(letters);
    ARRAY_FREE(bytes);
}

TEST(only_blocks_with_keys_or_strings_are_essential)
{
    assert_blocks(recorded(sample_of_additions, true), "sEeEeS");
    assert_blocks(recorded(sample_of_everything, false), "ses");
}

TEST(an_event_takes_less_than_12_bytes)
{
    for (int flush = 0; flush < 2; flush++) {
        struct catalog catalog = {0};
        struct bytes bytes = sample_encode(sample_of_traffic(&catalog, 300, 10), &catalog, flush);

        assert_in_range(bytes.count, 2 * 30000, 12 * 30000);
        ARRAY_FREE(bytes);
        catalog_free(&catalog);
    }
}

TEST(cut_or_changed_at_any_byte_it_is_never_whole)
{
    struct bytes bytes = recorded(sample_of_everything, true);

    for (size_t at = 0; at < bytes.count; at++) {
        struct bytes edited = {0};
        uint8_t flipped = bytes.items[at] ^ (uint8_t)(1U << at % 8);

        assert_not_clean(bytes.items, at, "cut", at);
        assert_not_clean(bytes.items + at + 1, bytes.count - at - 1, "beheaded", at);
        bytes_add(&edited, bytes.items, bytes.count);
        splice(&edited, at, at + 1, &flipped, 1);
        assert_not_clean(edited.items, edited.count, "changed", at);
        splice(&edited, at, at + 1, NULL, 0);
        assert_not_clean(edited.items, edited.count, "shortened", at);
        splice(&edited, at, at, (uint8_t[]){bytes.items[at], 0}, 2);
        assert_not_clean(edited.items, edited.count, "lengthened", at);
        ARRAY_FREE(edited);
    }
    ARRAY_FREE(bytes);
}

TEST(one_changed_byte_costs_at_most_the_events_of_its_block)
{
    struct bytes bytes = recorded(some_traffic, true);
    struct error error;

    for (size_t at = 0; at < bytes.count; at += 37) {
        struct transcript transcript;

        bytes.items[at] ^= 0xff;
        assert_ok(transcript_of_bytes(bytes.items, bytes.count, &transcript, &error), &error);
        bytes.items[at] ^= 0xff;
        assert_in_range(transcript.event_count, 1104, 1206);
        assert_contains(transcript.doubts, " - from ");
        assert_contains(transcript.events, " end\n");
        transcript_free(&transcript);
    }
    ARRAY_FREE(bytes);
}

/* What a process had last set a variable to, in the events up to `end`. */
static int64_t last_value(const char *events, const char *end, const char *process, const char *variable)
{
    int64_t value = 0;

    for (const char *line = events; line < end; line = strchr(line, '\n') + 1) {
        size_t length = strcspn(line, "\n");
        const char *set = memmem(line, length, variable, strlen(variable));

        if (set && memmem(line, length, process, strlen(process)))
            value = strtoll(set + strlen(variable), NULL, 10);
    }
    return value;
}

static const char *first_line_after(const char *events, int64_t time_ns)
{
    while (*events && strtoll(events, NULL, 10) <= time_ns)
        events = strchr(events, '\n') + 1;
    return events;
}

TEST(after_a_missing_block_the_values_are_right_where_the_doubt_ends)
{
    struct transcript whole = original(some_traffic);

    for (int nth = 1; nth < 8; nth++) {
        struct bytes bytes = recorded(some_traffic, true);
        struct extent before = find_block(&bytes, BLOCK_EVENTS, nth - 1);
        struct extent missing = find_block(&bytes, BLOCK_EVENTS, nth);

        splice(&bytes, missing.start, missing.end, NULL, 0);

        struct transcript read = read_back(bytes);

        require(read.doubt_list.count, "no doubt");

        int64_t to_ns = ARRAY_LAST(read.doubt_list).to_ns;
        const char *resumed = first_line_after(read.events, to_ns);
        const char *expected = first_line_after(whole.events, to_ns);

        assert_contains(read.doubts, "are missing");
        assert_int_equal(read.doubt_list.items[0].from_ns, before.block.watermark_ns);
        assert_true(to_ns >= missing.block.watermark_ns && *resumed);
        assert_string_equal(resumed, expected);
        for (int i = 0; i < 4; i++) {
            const char *process = i & 1 ? " a " : " b ";
            const char *variable = i & 2 ? "count=" : "busy=";

            assert_int_equal(last_value(read.events, resumed, process, variable),
                             last_value(whole.events, expected, process, variable));
        }
        transcript_free(&read);
    }
    transcript_free(&whole);
}

TEST(a_recording_that_breaks_off_is_doubted_from_its_last_block)
{
    struct bytes bytes = recorded(some_traffic, true);
    struct extent last = find_block(&bytes, BLOCK_EVENTS, 3);

    bytes.count = last.end + 60;

    struct transcript read = read_back(bytes);

    assert_int_equal(read.event_count, 302);
    require(read.doubt_list.count == 1, "%s", read.doubts);
    assert_int_equal(read.doubt_list.items[0].cause, DOUBT_BROKEN_OFF);
    assert_int_equal(read.doubt_list.items[0].from_ns, last.block.watermark_ns);
    assert_int_equal(read.doubt_list.items[0].to_ns, TIME_MAX);
    transcript_free(&read);
}

/* A decoder that is fed a few bytes at a time. */
struct trickle {
    struct source source;
    struct decoder *decoder;
    struct cursor rest;
};

static int read_trickle(struct source *source, struct batch *batch, struct error *error)
{
    struct trickle *trickle = CONTAINER_OF(source, struct trickle, source);
    int status;

    while ((status = decoder_read(trickle->decoder, batch, error)) == SOURCE_WAIT) {
        size_t size = cursor_left(&trickle->rest) % 7 + 1;

        assert_int_equal(decoder_saw_end(trickle->decoder), !cursor_left(&trickle->rest));
        if (cursor_left(&trickle->rest) >= size || (size = cursor_left(&trickle->rest)))
            decoder_feed(trickle->decoder, cursor_take(&trickle->rest, size).at, size);
        else
            decoder_close(trickle->decoder, NULL);
    }
    return status;
}

TEST(a_repeated_block_is_a_doubt_unless_the_transport_may_repeat)
{
    struct bytes bytes = recorded(sample_of_everything, true);
    struct extent block = find_block(&bytes, BLOCK_EVENTS, 0);
    struct catalog catalog = {0};

    splice(&bytes, block.end, block.end, bytes.items + block.start, block.end - block.start);

    struct trickle trickle = {
        {.read = read_trickle}, decoder_new(&catalog, "stream"), cursor_over(bytes.items, bytes.count)};

    decoder_allow_repeats(trickle.decoder);
    assert_is_original(transcript_of_source(&trickle.source, &catalog), sample_of_everything);
    decoder_free(trickle.decoder);
    catalog_free(&catalog);

    struct transcript read = read_back(bytes);

    assert_contains(read.doubts, "is repeated");
    transcript_free(&read);
}

TEST(what_a_later_release_adds_is_skipped_unless_it_is_essential)
{
    struct bytes bytes = recorded(sample_of_everything, true);
    struct extent spare = find_block(&bytes, BLOCK_STATE, 0);
    struct bytes payload = {0};
    struct catalog catalog = {0};
    struct error error;
    struct batch batch;
    size_t start = entry_begin(&payload, (enum entry_tag)99);

    bytes_add(&payload, "new", 3);
    entry_end(&payload, start);
    replace_block(&bytes, find_block(&bytes, BLOCK_CATALOG, 2), &payload);
    spare.block.type = 99;
    replace_block(&bytes, spare, &payload);

    struct bytes essential = {0};
    struct decoder *decoder = decoder_new(&catalog, "new.hlct");
    int status;

    bytes_add(&essential, bytes.items, bytes.count);
    assert_is_original(read_back(bytes), sample_of_everything);
    spare = find_block(&essential, 99, 0);
    spare.block.flags |= BLOCK_ESSENTIAL;
    replace_block(&essential, spare, &payload);
    decoder_feed(decoder, essential.items, essential.count);
    while ((status = decoder_read(decoder, &batch, &error)) == SOURCE_BATCH)
        continue;
    assert_fails_with(status, &error, "new.hlct has a block of type 99, which needs a later hlctrace");
    decoder_free(decoder);
    catalog_free(&catalog);
    ARRAY_FREE(essential);
    ARRAY_FREE(payload);
}

TEST(a_later_version_and_an_oversized_block_are_refused)
{
    struct bytes bytes = recorded(sample_of_everything, true);
    struct transcript transcript;
    struct error error;

    forge_header(&bytes, 4, 2);
    assert_fails_with(transcript_of_bytes(bytes.items, bytes.count, &transcript, &error), &error,
                      "format version 2");
    forge_header(&bytes, 4, 1);
    forge_header(&bytes, 39, 0x7f);
    assert_fails_with(transcript_of_bytes(bytes.items, bytes.count, &transcript, &error), &error,
                      "when inflated; the limit is");
    ARRAY_FREE(bytes);
}

TEST(a_large_catalog_and_state_are_spread_over_blocks)
{
    enum {
        PROCESSES = 40000
    };
    char *text = NULL;
    size_t size = 0;
    FILE *lines = open_memstream(&text, &size);
    struct transcript expected;
    struct catalog catalog = {0};
    struct error error;

    for (int i = 0; i < PROCESSES; i++)
        fprintf(lines, "{\"proc\":\"%" PRIx64 "\",\"t\":%d,\"set\":{\"v\":%" PRId64 "}}\n", hash_mix(i), i,
                (int64_t)hash_pair(i, 1));
    fclose(lines);
    assert_ok(transcript_of_bytes(text, size, &expected, &error), &error);

    struct lines *reader = lines_new(&catalog, LINES_MEMORY);

    lines_begin_file(reader, "lines");
    assert_ok(lines_feed(reader, &(struct bytes){(uint8_t *)text, size, size}, true, &error), &error);
    assert_ok(lines_finish(reader, &error), &error);

    struct transcript read = read_back(sample_encode(lines_source(reader), &catalog, false));

    assert_transcripts_equal(&read, &expected);
    transcript_free(&read);
    transcript_free(&expected);
    catalog_free(&catalog);
    free(text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_kind_of_content_comes_back_as_it_went_in),
        cmocka_unit_test(the_sample_of_version_1_opens_whole),
        cmocka_unit_test(what_the_format_has_gained_comes_back_and_its_sample_opens_whole),
        cmocka_unit_test(only_blocks_with_keys_or_strings_are_essential),
        cmocka_unit_test(an_event_takes_less_than_12_bytes),
        cmocka_unit_test(cut_or_changed_at_any_byte_it_is_never_whole),
        cmocka_unit_test(one_changed_byte_costs_at_most_the_events_of_its_block),
        cmocka_unit_test(after_a_missing_block_the_values_are_right_where_the_doubt_ends),
        cmocka_unit_test(a_recording_that_breaks_off_is_doubted_from_its_last_block),
        cmocka_unit_test(a_repeated_block_is_a_doubt_unless_the_transport_may_repeat),
        cmocka_unit_test(what_a_later_release_adds_is_skipped_unless_it_is_essential),
        cmocka_unit_test(a_later_version_and_an_oversized_block_are_refused),
        cmocka_unit_test(a_large_catalog_and_state_are_spread_over_blocks),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
