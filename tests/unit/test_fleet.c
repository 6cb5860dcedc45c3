#include "support/unit.h"

#include "base/rng.h"
#include "fleet/block_range.h"
#include "fleet/spool.h"
#include "fleet/url.h"
#include "trace/recording/block.h"

#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

TEST(a_url_is_split_into_servers_a_run_and_secrets)
{
    struct run_url url;
    struct error error;

    assert_ok(run_url_parse("tls://ops:p@ss/%3A%zz@one.example,[::1]:4333/drill-1", &url, &error), &error);
    assert_true(url.tls);
    assert_string_equal(url.name, "tls://one.example,[::1]:4333/drill-1");
    assert_string_equal(url.run, "drill-1");
    assert_int_equal(url.servers.count, 2);
    assert_string_equal(url.servers.items[0], "nats://one.example:4222");
    assert_string_equal(url.servers.items[1], "nats://[::1]:4333");
    assert_string_equal(url.user, "ops");
    assert_string_equal(url.password, "p@ss/:%zz");
    assert_null(url.token);
    run_url_free(&url);

    assert_ok(run_url_parse("nats://word@broker/r", &url, &error), &error);
    assert_false(url.tls);
    assert_string_equal(url.token, "word");
    assert_null(url.user);
    run_url_free(&url);
}

TEST(a_wrong_url_is_refused_without_being_repeated)
{
    static const char *const cases[][2] = {
        {"nats://u:hush@/run", "names no server"},
        {"nats://u:hush@:4222/run", "names no server"},
        {"nats://hush@a,/run", "names no server"},
        {"nats://hush@[]/run", "names no server"},
        {"nats://hush@[::1/run", "names no server"},
        {"nats://u:hush/run", "HOST:PORT"},
        {"nats://hush@a:0/run", "HOST:PORT"},
        {"nats://hush@a:65536/run", "HOST:PORT"},
        {"nats://hush@a b/run", "HOST:PORT"},
        {"nats://hush@a", "name of a run"},
        {"nats://hush@a/", "name of a run"},
        {"nats://hush@a/x.>", "name of a run"},
        {"nats://a/run?token=hush", "name of a run"},
        {"http://hush@a/run", "nats://HOST"},
        {"", "nats://HOST"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct run_url url;
        struct error error;

        assert_fails_with(run_url_parse(cases[i][0], &url, &error), &error, cases[i][1]);
        assert_null(strstr(error.text, "hush"));
        run_url_free(&url);
    }
}

TEST(secrets_are_wiped_and_host_names_are_made_plain)
{
    char url[] = "nats://u:p@w@a/run", path[] = "a@b.hlct";
    char *word = run_url_plain_word("web-1.example.org *>");

    run_url_conceal(url);
    run_url_conceal(path);
    assert_string_equal(url, "nats://*****@a/run");
    assert_string_equal(path, "a@b.hlct");
    assert_string_equal(word, "web-1_example_org___");
    free(word);
}

TEST(a_block_range_holds_only_whole_sound_blocks)
{
    struct bytes all = {0}, block = {0};

    for (uint64_t number = 5; number < 8; number++) {
        block_pack((struct block){.type = number < 7 ? BLOCK_EVENTS : BLOCK_END, .uid = 9, .number = number},
                   &(struct bytes){0}, NULL, &block);
        bytes_add(&all, block.items, block.count);
    }

    struct block_range whole = block_range_measure(all.items, all.count, BLOCK_RANGE_MAX);
    struct block_range most = block_range_measure(all.items, all.count, all.count - 1);

    assert_true(whole.size == all.count && whole.uid == 9 && whole.last_number == 7 && whole.ends_recording);
    assert_true(most.size == 2 * block.count && most.first_number == 5 && !most.ends_recording);
    assert_int_equal(block_range_measure(all.items, all.count, block.count - 1).size, 0);
    all.items[block.count + 9] ^= 1;
    assert_int_equal(block_range_measure(all.items, all.count, BLOCK_RANGE_MAX).size, block.count);
    ARRAY_FREE(all);
    ARRAY_FREE(block);
}

static void compare_file(const struct spool *spool, const struct bytes *model)
{
    struct stat status;

    assert_int_equal(spool_size(spool), model->count);
    assert_int_equal(stat(spool->path, &status) == 0, model->count > 0);
    if (model->count)
        assert_true((size_t)status.st_size <= spool->limit && (status.st_mode & 0777) == 0600);
}

static void add_at_random(struct spool *spool, struct bytes *model, struct rng *rng)
{
    uint8_t piece[300];
    size_t size = 1 + rng_below(rng, sizeof(piece));
    struct error error;

    for (size_t i = 0; i < size; i++)
        piece[i] = (uint8_t)rng_next(rng);
    /* It may refuse before its limit, but only when it holds more than half of what the piece leaves. */
    if (!spool_add(spool, piece, size, &error))
        bytes_add(model, piece, size);
    else
        assert_true(2 * model->count + size > spool->limit);
}

TEST(a_spool_is_a_queue_within_its_limit)
{
    char folder[] = "/tmp/hlctrace-spool-XXXXXX";
    char *path = xasprintf("%s/spool", mkdtemp(folder));
    struct spool spool = {path, .limit = 2000};
    struct bytes model = {0}, front = {0};
    struct rng rng = {1};
    struct error error;
    struct stat status;

    for (int turn = 0; turn < 3000 || !spool.head; turn++) {
        if (!model.count || rng_chance(&rng, 0.5)) {
            add_at_random(&spool, &model, &rng);
        } else {
            assert_ok(spool_peek(&spool, 1 + rng_below(&rng, 300), &front, &error), &error);
            assert_memory_equal(front.items, model.items, front.count);
            spool_drop(&spool, front.count);
            bytes_drop_front(&model, front.count);
        }
        compare_file(&spool, &model);
    }
    assert_ok(spool_close(&spool, &error), &error);
    assert_int_equal(stat(path, &status), 0);
    assert_int_equal(status.st_size, model.count);
    assert_fails_with(spool_add(&spool, model.items, 1, &error), &error, "File exists");
    assert_int_equal(unlink(path) | rmdir(folder), 0);
    ARRAY_FREE(model);
    ARRAY_FREE(front);
    free(path);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_url_is_split_into_servers_a_run_and_secrets),
        cmocka_unit_test(a_wrong_url_is_refused_without_being_repeated),
        cmocka_unit_test(secrets_are_wiped_and_host_names_are_made_plain),
        cmocka_unit_test(a_block_range_holds_only_whole_sound_blocks),
        cmocka_unit_test(a_spool_is_a_queue_within_its_limit),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
