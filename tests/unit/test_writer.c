#include "support/unit.h"

#include "base/nanos.h"
#include "support/sample.h"
#include "support/transcript.h"
#include "trace/output.h"
#include "trace/writer.h"

#include <fcntl.h>
#include <ftw.h>
#include <poll.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    PARTS_MAX = 64,
    PATIENCE_MS = 60000,
};

/* Each test runs in a new folder. */
static int enter_folder(void **state)
{
    char *folder = xstrdup("/tmp/hlctrace-test-XXXXXX");

    *state = folder;
    return !mkdtemp(folder) || chdir(folder);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *where)
{
    (void)status, (void)kind, (void)where;
    return remove(path);
}

static int leave_folder(void **state)
{
    int failed = chdir("/") || nftw(*state, remove_entry, 4, FTW_DEPTH | FTW_PHYS);

    free(*state);
    return failed;
}

static int record(struct writer_options options, size_t batches, struct error *error)
{
    struct catalog catalog = {0};
    struct source *source = sample_of_traffic(&catalog, batches, 10);
    struct writer *writer;
    struct batch batch;
    int status = writer_open(&options, &catalog, &writer, error);

    while (!status && source_read(source, &batch, error) == SOURCE_BATCH)
        status = writer_write(writer, &batch, error);
    if (!status)
        status = writer_finish(writer, error);
    writer_free(writer);
    source_free(source);
    catalog_free(&catalog);
    return status;
}

static struct transcript read_files(char *const *paths, size_t count)
{
    struct transcript transcript;
    struct error error;

    assert_ok(transcript_of_files((const char *const *)paths, count, &transcript, &error), &error);
    return transcript;
}

/* Returns how many files there are. */
static size_t record_in_parts(bool live, char **paths)
{
    struct error error;
    size_t count = 0;

    assert_ok(
        record((struct writer_options){.path = "run.hlct", .live = live, .rotate_bytes = 4096}, 400, &error),
        &error);
    while (count < PARTS_MAX && !access(paths[count] = output_part_path("run.hlct", count), F_OK))
        count++;
    require(count >= 4 && count < PARTS_MAX, "%zu files", count);
    free(paths[count]);
    assert_string_equal(paths[1], "run.1.hlct");
    return count;
}

static void free_paths(char **paths, size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(paths[i]);
}

static size_t occurrences(const char *text, const char *part)
{
    size_t count = 0;

    for (; (text = strstr(text, part)); text++)
        count++;
    return count;
}

TEST(a_file_is_private_and_is_replaced_only_by_force)
{
    struct writer_options options = {.path = "run.hlct"};
    struct stat status;
    struct error error;

    assert_ok(record(options, 1, &error), &error);
    assert_true(!stat("run.hlct", &status) && (status.st_mode & 0777) == 0600);
    assert_int_equal(chmod("run.hlct", 0644), 0);
    assert_fails_with(record(options, 2, &error), &error, "run.hlct exists; use --force");

    struct transcript kept = read_files((char *[]){"run.hlct"}, 1);

    options.force = true;
    assert_ok(record(options, 2, &error), &error);

    struct transcript replaced = read_files((char *[]){"run.hlct"}, 1);

    assert_true(!stat("run.hlct", &status) && (status.st_mode & 0777) == 0600);
    assert_int_equal(kept.event_count, 104);
    assert_int_equal(replaced.event_count, 204);
    transcript_free(&kept);
    transcript_free(&replaced);
}

TEST(rotated_files_in_any_order_read_as_one_recording)
{
    char *paths[PARTS_MAX + 1];
    size_t count = record_in_parts(true, paths);
    char *first = paths[0];
    struct error error;

    assert_ok(record((struct writer_options){.path = "one.hlct"}, 400, &error), &error);
    paths[0] = paths[count - 1];
    paths[count - 1] = first;

    struct transcript one = read_files((char *[]){"one.hlct"}, 1);
    struct transcript joined = read_files(paths, count);

    assert_transcripts_equal(&joined, &one);
    assert_int_equal(unlink("run.hlct"), 0);
    assert_fails_with(record((struct writer_options){.path = "run.hlct", .rotate_bytes = 4096}, 1, &error),
                      &error, "run.1.hlct exists");
    transcript_free(&one);
    transcript_free(&joined);
    free_paths(paths, count);
}

TEST(each_rotated_file_opens_alone_from_the_values_then_held)
{
    char *paths[PARTS_MAX + 1];
    size_t count = record_in_parts(false, paths);
    char held[32] = "";

    for (size_t i = 0; i < count; i++) {
        struct transcript part = read_files(&paths[i], 1);
        const char *third_line = strchr(strchr(part.events, '\n') + 1, '\n');
        const char *found = strstr(part.events, held);

        assert_string_equal(part.doubts, "");
        assert_int_equal(occurrences(part.events, " start"), 2);
        assert_int_equal(occurrences(part.events, " end\n"), 2);
        assert_true(found && found < third_line);
        for (const char *at = part.events; (at = strstr(at, "count=")); at++)
            snprintf(held, sizeof(held), "%.*s", (int)strcspn(at, " \n"), at);
        transcript_free(&part);
    }
    free_paths(paths, count);
}

TEST(a_missing_middle_file_is_a_doubt)
{
    char *paths[PARTS_MAX + 1];
    size_t count = record_in_parts(false, paths);
    struct transcript read = read_files((char *[]){paths[0], paths[2]}, 2);
    struct transcript missing = read_files(&paths[1], 1);
    struct error error;

    require(read.doubt_list.count == 1, "%s", read.doubts);
    assert_contains(read.doubts, "a file of the recording is missing");
    assert_int_equal(read.doubt_list.items[0].from_ns, strtoll(missing.events, NULL, 10));
    assert_true(read.doubt_list.items[0].to_ns < TIME_MAX);
    assert_int_equal(occurrences(read.events, " start"), 2);
    transcript_free(&read);
    transcript_free(&missing);
    assert_fails_with(transcript_of_files((const char *[]){paths[1], paths[1]}, 2, &read, &error), &error,
                      "the same part");
    free_paths(paths, count);
}

TEST(a_full_disk_is_named)
{
    struct error error;

    for (int live = 0; live < 2; live++)
        assert_fails_with(record((struct writer_options){.path = "/dev/full", .live = live}, 3, &error),
                          &error, "cannot write /dev/full: the disk is full");
}

static int open_fifo(void)
{
    assert_int_equal(mkfifo("pipe", 0600), 0);
    return open("pipe", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
}

TEST(a_closed_pipe_is_named)
{
    struct catalog catalog = {0};
    int reader = open_fifo();
    struct writer *writer;
    struct error error;

    assert_ok(writer_open(&(struct writer_options){.path = "pipe", .live = true}, &catalog, &writer, &error),
              &error);
    close(reader);
    assert_fails_with(writer_finish(writer, &error), &error, "its reader has closed the pipe");
    writer_free(writer);
}

static void assert_stalls(int64_t queue_bytes, const char *message)
{
    struct writer_options options = {
        .path = "pipe", .live = true, .queue_bytes = queue_bytes, .patience_ns = MILLISECOND};
    int reader = open_fifo();
    struct transcript left;
    struct error error;
    static uint8_t bytes[1 << 20];

    assert_fails_with(record(options, 2000, &error), &error, message);

    ssize_t size = read(reader, bytes, sizeof(bytes));

    require(size > 0, "nothing was written");
    assert_ok(transcript_of_bytes(bytes, (size_t)size, &left, &error), &error);
    assert_true(left.event_count > 0);
    assert_contains(left.doubts, "breaks off");
    transcript_free(&left);
    close(reader);
    unlink("pipe");
}

TEST(a_stalled_reader_never_blocks_the_caller_and_is_named)
{
    assert_stalls(200000, "its reader has stalled (the queue for it is full)");
    assert_stalls(0, "its reader has stalled (it took nothing");
}

/* Reads until the source's watermark has reached the time, and returns the events that came. */
static size_t follow(struct source *source, struct writer *writer, int64_t time_ns)
{
    int64_t deadline_ns = time_now(CLOCK_MONOTONIC) + PATIENCE_MS * MILLISECOND;
    struct batch batch = {.watermark_ns = TIME_MIN};
    struct error error;
    size_t events = 0;

    for (int status = SOURCE_WAIT; status != SOURCE_BATCH || batch.watermark_ns < time_ns;
         events += batch.event_count) {
        require(time_now(CLOCK_MONOTONIC) < deadline_ns, "the watermark did not come");
        if (status == SOURCE_WAIT) {
            assert_ok(writer_write(writer, &(struct batch){.watermark_ns = time_ns}, &error), &error);
            poll(&(struct pollfd){.fd = source->fd, .events = POLLIN}, 1, 10);
        }
        assert_ok(status = source_read(source, &batch, &error), &error);
        assert_int_equal(batch.doubt_count, 0);
    }
    return events;
}

TEST(a_live_reader_gets_events_and_heartbeats_before_the_end)
{
    struct catalog written = {0};
    struct catalog read = {0};
    struct source *sample = sample_of_traffic(&written, 1, 10);
    struct writer *writer;
    struct input *input;
    struct error error;
    struct batch batch;

    assert_int_equal(mkfifo("pipe", 0600), 0);
    assert_ok(input_open((const char *[]){"pipe"}, 1, INPUT_LIVE, &read, &input, &error), &error);

    struct source *source = input_source(input, 0);

    assert_int_equal(source_read(source, &batch, &error), SOURCE_WAIT);
    assert_ok(writer_open(&(struct writer_options){.path = "pipe", .live = true}, &written, &writer, &error),
              &error);
    for (int i = 0; i < 2; i++) {
        assert_int_equal(source_read(sample, &batch, &error), SOURCE_BATCH);
        assert_ok(writer_write(writer, &batch, &error), &error);
    }
    assert_int_equal(follow(source, writer, batch.watermark_ns), 102);
    assert_int_equal(read.processes.count, 2);
    assert_int_equal(follow(source, writer, batch.watermark_ns + SECOND), 0);
    writer_free(writer);

    struct transcript rest = transcript_of_source(source, &read);

    assert_contains(rest.doubts, "pipe breaks off");
    transcript_free(&rest);
    input_free(input);
    source_free(sample);
    catalog_free(&written);
    catalog_free(&read);
}

#define IN_FOLDER(test) cmocka_unit_test_setup_teardown(test, enter_folder, leave_folder)

int main(void)
{
    const struct CMUnitTest tests[] = {
        IN_FOLDER(a_file_is_private_and_is_replaced_only_by_force),
        IN_FOLDER(rotated_files_in_any_order_read_as_one_recording),
        IN_FOLDER(each_rotated_file_opens_alone_from_the_values_then_held),
        IN_FOLDER(a_missing_middle_file_is_a_doubt),
        IN_FOLDER(a_full_disk_is_named),
        IN_FOLDER(a_closed_pipe_is_named),
        IN_FOLDER(a_stalled_reader_never_blocks_the_caller_and_is_named),
        IN_FOLDER(a_live_reader_gets_events_and_heartbeats_before_the_end),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
